"""Convert each kind of classifier to its stored form, and back.

A model file may come from anyone, and the kernel that runs the trees checks no index, so every
array is checked on its way in. A fault raises an InputError with a clause such as "its trees have
branches that lead nowhere", which `Model.load` puts into a sentence. Stored keys never change, so
some differ from the names in the code.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.features.appearance import counts
from fractalseg.features.pixels import count_features
from fractalseg.features.pretrained.tokens import N_FEATURES
from fractalseg.features.pretrained.weights import NAME
from fractalseg.features.sets import (
    BRIGHTNESS,
    COARSE_ENERGIES,
    FINE_ENERGIES,
    H_MAP,
    LEVELS,
    RELATIVE_ENERGIES,
    SLANT,
    V_MAP,
    FeatureSet,
    channel_ratios_of,
)
from fractalseg.io.schema.classifiers_4 import (
    StoredBrightness,
    StoredClassifier,
    StoredPixelVoter,
    StoredTaught,
)
from fractalseg.io.schema.format_2 import (
    StoredFeatures,
    StoredFound,
    StoredGaussians,
    StoredTextureVoter,
    StoredThresholded,
)
from fractalseg.io.schema.format_3 import StoredNetwork
from fractalseg.models.brightness import BrightnessCuts
from fractalseg.models.forest import OUT_OF_REACH, Ensemble, Forest
from fractalseg.models.found import FoundTextures
from fractalseg.models.gaussians import Gaussians
from fractalseg.models.network_voter import Embedding, LabelledTokens, NetworkVoter
from fractalseg.models.normalisation import NORMALISATIONS, SAMPLE_CELLS, Example
from fractalseg.models.pixel_voter import N_NORMALISATIONS, LabelledPixels, LevelRule, PixelVoter
from fractalseg.models.protocol import Classifier
from fractalseg.models.taught import TaughtRegions, TextureVoter
from fractalseg.models.thresholded import MapThresholds

_WORST_CONDITION = 1e12  # far above that of any fitted covariance, and still safe to factorise
_ENERGIES = (FINE_ENERGIES, COARSE_ENERGIES, RELATIVE_ENERGIES)
# The stored keys of those fields of `Example` that have another name in the code.
_EXAMPLE_KEYS = {
    "plane_sample": "scenery",
    "to_normalised": "to_views",
}


def stored_classifier(classifier: Classifier) -> StoredClassifier:
    if isinstance(classifier, FoundTextures):
        return _stored_found(classifier)
    if isinstance(classifier, TaughtRegions):
        return _stored_taught(classifier)
    if isinstance(classifier, BrightnessCuts):
        return StoredBrightness(**vars(classifier))
    assert isinstance(classifier, MapThresholds)
    return StoredThresholded(
        features=_stored_sets(classifier.features),
        gaussians=_stored_gaussians(classifier.gaussians),
        contrast=classifier.contrast,
    )


def restored_classifier(
    stored: StoredClassifier, labels: tuple[int, ...], octaves: tuple[int, int]
) -> Classifier:
    """The classifier in `stored`, which must agree with the model's `labels` and `octaves`."""
    if isinstance(stored, StoredFound):
        return _restored_found(stored, labels, octaves)
    if isinstance(stored, StoredTaught):
        return _restored_taught(stored, labels, octaves)
    if isinstance(stored, StoredBrightness):
        if len(stored.cuts) != len(labels) - 1 or (np.diff(stored.cuts) <= 0).any():
            raise InputError("its grey values do not rise, or do not match its labels")
        return BrightnessCuts(stored.cuts, stored.contrast, stored.plain_lam)
    sets = _restored_sets(stored.features)
    width = sum(features.count(octaves) for features in sets)
    if sets not in ((H_MAP,), (V_MAP, H_MAP)):
        raise InputError("its features are not the maps")
    gaussians = _restored_gaussians(stored.gaussians, len(labels), width)
    return MapThresholds(sets, gaussians, stored.contrast)


def _stored_sets(sets: Sequence[FeatureSet]) -> tuple[StoredFeatures, ...]:
    return tuple(StoredFeatures(**vars(features)) for features in sets)


def _restored_sets(stored: Sequence[StoredFeatures]) -> tuple[FeatureSet, ...]:
    return tuple(FeatureSet(**features.model_dump()) for features in stored)


def _stored_gaussians(gaussians: Gaussians) -> StoredGaussians:
    return StoredGaussians(
        means=gaussians.means.tolist(),
        covariance=gaussians.covariance.tolist(),
        bias=gaussians.bias.tolist(),
    )


def _restored_gaussians(stored: StoredGaussians, n_classes: int, n_features: int) -> Gaussians:
    rows = (*stored.means, *stored.covariance)
    sizes = len(stored.means), len(stored.bias), len(stored.covariance)
    if sizes != (n_classes, n_classes, n_features) or {*map(len, rows)} != {n_features}:
        raise InputError("its means, covariance and labels do not match in size")
    _require_positive_definite(np.array(stored.covariance))
    return Gaussians(np.array(stored.means), np.array(stored.covariance), np.array(stored.bias))


def _require_positive_definite(covariance: Array) -> None:
    eigenvalues = np.linalg.eigvalsh(covariance)
    if eigenvalues[0] <= eigenvalues[-1] / _WORST_CONDITION:
        raise InputError("its covariance is not positive definite")


def _stored_found(found: FoundTextures) -> StoredFound:
    return StoredFound(
        features=_stored_sets(found.features),
        gaussians=_stored_gaussians(found.gaussians),
        block=found.block,
        smoothing=found.smoothing,
        contrast=found.contrast,
        light=found.light.tolist(),
        is_framed=found.is_framed,
        keeps_rims=found.keeps_rims,
    )


def _restored_found(
    stored: StoredFound, labels: tuple[int, ...], octaves: tuple[int, int]
) -> FoundTextures:
    sets = _restored_sets(stored.features)
    width = sum(features.count(octaves) for features in sets)
    further = [f for f in sets[1:] if f in (BRIGHTNESS, SLANT, channel_ratios_of(f.n_channels))]
    if not sets or sets[0] not in _ENERGIES or len(further) != len(sets) - 1:
        raise InputError("its features are not energies")
    return FoundTextures(
        sets,
        _restored_gaussians(stored.gaussians, len(labels), width),
        stored.block,
        stored.smoothing,
        stored.contrast,
        np.array(stored.light),
        stored.is_framed,
        stored.keeps_rims,
    )


def _stored_taught(taught: TaughtRegions) -> StoredTaught:
    arrays: dict[str, Array] = {"scalings": taught.scalings, "weights": taught.weights}
    for number, ensemble in enumerate(taught.ensembles):
        arrays |= _arrays_of(ensemble.fine, f"view{number}.fine")
        arrays |= _arrays_of(ensemble.wide, f"view{number}.wide")
        arrays[f"view{number}.linear"] = ensemble.linear
    for number, example in enumerate(taught.examples.values()):
        arrays |= _arrays_of(example, f"example{number}")
    network = None
    if taught.network is not None:
        network = StoredNetwork(
            weights=NAME,
            sha256=taught.network.checksum,
            share=taught.network.share,
            grey_range=taught.network.grey_range,
        )
        parts = taught.network.embedding._asdict() | taught.network.examples._asdict()
        arrays |= {f"network.{name}": array for name, array in parts.items()}
        arrays["network.coefficients"] = taught.network.coefficients
    pixels = None
    if taught.pixels is not None:
        numbers = {name: getattr(taught.pixels, name) for name in StoredPixelVoter.model_fields}
        pixels = StoredPixelVoter(**numbers)
        arrays |= _arrays_of_pixel_voter(taught.pixels)
    voter = None
    if taught.voter is not None:
        textures = _stored_found(taught.voter.textures)
        voter = StoredTextureVoter(labels=taught.voter.labels, textures=textures)
    return StoredTaught(
        features=_stored_sets(taught.features),
        smoothing=taught.smoothing,
        contrast=taught.contrast,
        aliases=taught.aliases,
        voter=voter,
        trust=taught.trust,
        support=taught.stroke_counts[0],
        dissent=taught.stroke_counts[1],
        examples=tuple(taught.examples),
        arrays_digest=_digest(arrays),
        arrays=arrays,
        keeps_levels=taught.keeps_levels,
        network=network,
        pixels=pixels,
    )


def _arrays_of_pixel_voter(voter: PixelVoter) -> dict[str, Array]:
    arrays = {f"pixels.{name}": array for name, array in voter.examples._asdict().items()}
    arrays["pixels.amplitudes"] = voter.amplitudes
    for number, forest in enumerate(voter.forests):
        arrays |= _arrays_of(forest, f"pixels.forest{number}")
    for number, rule in enumerate(voter.rules):
        arrays |= {f"pixels.rule{number}.{name}": array for name, array in rule._asdict().items()}
    return arrays


def _restored_taught(
    stored: StoredTaught, labels: tuple[int, ...], octaves: tuple[int, int]
) -> TaughtRegions:
    sets = _restored_sets(stored.features)
    for features in sets:
        if not features.is_appearance:
            raise features.unknown()
    if list(labels) != sorted(set(labels)) or max(stored.aliases, default=0) >= len(labels):
        raise InputError("its labels do not match its classes")
    arrays, (n_fine, n_wide) = stored.arrays, counts(sets)
    n_votes = len(labels) + len(stored.aliases)
    ensembles = tuple(
        Ensemble(
            _restored_forest(arrays, f"view{number}.fine", n_fine, n_votes),
            _restored_forest(arrays, f"view{number}.wide", n_wide, n_votes),
            _checked(arrays, f"view{number}.linear", np.float64, len(labels), n_wide + 1),
        )
        for number in range(len(NORMALISATIONS))
    )
    examples = {
        digest: _restored_example(arrays, f"example{number}", n_fine, n_wide, labels)
        for number, digest in enumerate(stored.examples)
    }
    scalings = _checked(arrays, "scalings", np.float64, len(NORMALISATIONS), 2, n_wide)
    weights = _checked(arrays, "weights", np.float64, len(NORMALISATIONS))
    if _digest(arrays) != stored.arrays_digest or scalings[:, 1].min() <= 0:
        raise InputError("its arrays are not the ones that it was saved with")
    voter = None
    if stored.voter is not None:
        textures = _restored_found(stored.voter.textures, stored.voter.labels, octaves)
        voter = TextureVoter(textures, stored.voter.labels)
        if not set(voter.labels) <= set(labels):
            raise InputError("its textures do not match its labels")
    pixels = None
    if stored.pixels is not None:
        pixels = _restored_pixel_voter(stored.pixels, arrays, sets, labels)
    return TaughtRegions(
        sets,
        ensembles,
        examples,
        scalings,
        weights,
        stored.contrast,
        stored.smoothing,
        voter,
        stored.trust,
        None if stored.network is None else _restored_network(stored.network, arrays, labels),
        pixels,
        keeps_levels=stored.keeps_levels,
        aliases=stored.aliases,
        stroke_counts=(stored.support, stored.dissent),
    )


def _restored_pixel_voter(
    stored: StoredPixelVoter,
    arrays: Mapping[str, Array],
    sets: Sequence[FeatureSet],
    labels: Sequence[int],
) -> PixelVoter:
    def part(name: str, dtype: type, *shape: int | None) -> Array:
        return _checked(arrays, f"pixels.{name}", dtype, *shape)

    n_levels = sum(features.name == LEVELS for features in sets)
    width, count = count_features(n_levels), len(labels)
    features = part("features", np.float32, N_NORMALISATIONS, None, width)
    size = features.shape[1]
    examples = LabelledPixels(
        features, part("labels", np.uint32, size), part("weights", np.float32, size)
    )
    if not np.isin(examples.labels, labels).all() or examples.weights.min() <= 0:
        raise InputError("its examples do not match its labels")
    forests, rules = [], []
    for number in range(N_NORMALISATIONS):
        forests.append(_restored_forest(arrays, f"pixels.forest{number}", width, count))
        if n_levels:
            levels = part(f"rule{number}.levels", np.float64, count, n_levels)
            covariance = part(f"rule{number}.covariance", np.float64, n_levels, n_levels)
            _require_positive_definite(covariance)
            rims = part(f"rule{number}.rims", np.float64, count, 2)
            rules.append(LevelRule(levels, covariance, rims))
    if not rules and (stored.level_skill or stored.level_trust):
        raise InputError("it trusts a brightness that it does not have")
    amplitudes = part("amplitudes", np.float64, count)
    return PixelVoter(tuple(forests), tuple(rules), amplitudes, examples, **stored.model_dump())


def _restored_network(
    stored: StoredNetwork, arrays: Mapping[str, Array], labels: Sequence[int]
) -> NetworkVoter:
    def part(name: str, *shape: int | None, dtype: type = np.float32) -> Array:
        return _checked(arrays, f"network.{name}", dtype, *shape)

    embedding = Embedding(
        part("centre", N_FEATURES), part("scale", N_FEATURES), part("components", None, N_FEATURES)
    )
    points = part("points", None, len(embedding.components))
    count = len(points)
    examples = LabelledTokens(
        points, part("labels", count, dtype=np.uint32), part("weights", count)
    )
    black, white = stored.grey_range
    if embedding.scale.min() <= 0 or examples.weights.min() <= 0 or white <= black:
        raise InputError("its pretrained voter has a scale or a weight that is not positive")
    if not np.isin(examples.labels, labels).all():
        raise InputError("its pretrained voter does not match its labels")
    coefficients = part("coefficients", count, len(labels))
    return NetworkVoter(
        stored.sha256, embedding, examples, coefficients, stored.share, stored.grey_range
    )


def _restored_forest(
    arrays: Mapping[str, Array], prefix: str, n_features: int, n_classes: int
) -> Forest:
    children = _checked(arrays, f"{prefix}.children", np.uint32, None)
    count = len(children)
    forest = Forest(
        _checked(arrays, f"{prefix}.roots", np.uint32, None),
        _checked(arrays, f"{prefix}.tested", np.uint32, count),
        _checked(arrays, f"{prefix}.thresholds", np.float32, count),
        children,
        _checked(arrays, f"{prefix}.votes", np.float32, count, n_classes),
    )
    nodes, children = np.arange(count), children.astype(np.int64)
    is_leaf = (children == nodes) & (forest.thresholds == OUT_OF_REACH)
    leads_on = (children > nodes) & (children + 1 < count)
    if not (is_leaf | leads_on).all() or forest.roots.max() >= count:
        raise InputError("its trees have branches that lead nowhere")
    if forest.tested.max() >= n_features or not 0 <= forest.votes.min() <= forest.votes.max() <= 1:
        raise InputError("its trees do not match its features and labels")
    return forest


def _restored_example(
    arrays: Mapping[str, Array], prefix: str, n_fine: int, n_wide: int, labels: Sequence[int]
) -> Example:
    parts = []
    for grid, width in (("fine", n_fine), ("wide", n_wide)):
        cells = _checked(arrays, f"{prefix}.{grid}", np.float32, None, width)
        drawn = _checked(arrays, f"{prefix}.{grid}_labels", np.uint32, len(cells))
        weights = _checked(arrays, f"{prefix}.{grid}_weights", np.float32, len(cells))
        if not np.isin(drawn, labels).all() or weights.min() <= 0:
            raise InputError("its examples do not match its labels")
        parts += [cells, drawn, weights]
    parts.append(_checked(arrays, f"{prefix}.scenery", np.float32, SAMPLE_CELLS, n_wide))
    parts.append(_checked(arrays, f"{prefix}.to_views", np.float64, len(NORMALISATIONS), 2, n_wide))
    return Example(*parts)


def _arrays_of(part: Forest | Example, prefix: str) -> dict[str, Array]:
    return {
        f"{prefix}.{_EXAMPLE_KEYS.get(field.name, field.name)}": getattr(part, field.name)
        for field in fields(part)
    }


def _checked(arrays: Mapping[str, Array], name: str, dtype: type, *shape: int | None) -> Array:
    """A stored array, which must be finite and of this type and shape.

    None in `shape` allows any length but 0.
    """
    array = arrays.get(name)
    if (
        array is None
        or array.dtype != dtype
        or array.ndim != len(shape)
        or any(side != (wanted or side) for side, wanted in zip(array.shape, shape, strict=True))
        or not (array.size and np.isfinite(array).all())
    ):
        raise InputError(f"its array {name} is missing, or of the wrong type, size or values")
    return np.ascontiguousarray(array)


def _digest(arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()[:16]
