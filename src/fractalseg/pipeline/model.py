"""The model that labels other images with the same meaning for each label."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.annotations import checked_names
from fractalseg.images.source import Background
from fractalseg.io.classifiers import restored_classifier, stored_classifier
from fractalseg.io.models import is_model_file, read_model, write_model
from fractalseg.io.paths import full_path
from fractalseg.io.results import explaining
from fractalseg.io.schema.format_2 import StoredBackground
from fractalseg.io.schema.format_4 import StoredModel
from fractalseg.io.staging import whole_file
from fractalseg.models.protocol import Classifier
from fractalseg.preprocess.plane import Kept
from fractalseg.settings import Settings

# The fields of Settings that decide what a model's numbers mean.
DEFINING = (
    "n_regions",
    "brightness",
    "refine",
    "appearance",
    "threshold",
    "penalty",
    "neighbourhood",
    "wavelet",
    "octaves",
    "integration",
)


class TaughtOn(NamedTuple):
    """What a model knows of the images that it was taught on. `transfer.py` makes use of it."""

    pixel_size: tuple[float, float] | None = None  # (y, x) in µm
    channel_names: tuple[str, ...] = ()  # of the channels that were analysed


@dataclass(frozen=True, eq=False)
class Model:
    """What each label looks like. It comes from `teach` or a result, and is given to `segment`.

    Only the attributes and methods below are public.

    Attributes
    ----------
    labels : tuple of int
        The labels that it gives. One may stand twice, for two textures.
    names : dict
        The name of each label that has one.
    settings : Settings
        Those that it was made with.

    Notes
    -----
    A model records what it was taught on, and allows for the differences of a new image:

    - If both pixel sizes are known and differ by over 10 %, the image is resampled for the model,
      and the result has the image's own size. One that is over 8 times finer or 4 times coarser
      is taken as it is, with a warning.
    - If both files name their channels, those are matched by name, and otherwise by position.
      `channel` overrides this.
    - Where brightness or colour alone tells the labels apart, each level keeps its label.
    - It follows another gain or light, if that fits clearly better. An image that also lacks one
      of the regions can then get the wrong labels.
    - A taught model warns if the image is far from its examples and it cannot decide between the
      labels.

    A model that was made with `refine` off does not adapt to another gain, and suits only regions
    of a similar size. Models of formats 1 and 2 know no pixel size, channel names or levels.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> model = fs.segment(image).model
    >>> fs.score(fs.segment(3 * image[::-1], model=model).labels, truth[::-1]) > 0.9
    True
    """

    labels: tuple[int, ...]  # of each class; one label may cover several textures
    settings: Settings
    classifier: Classifier = field(repr=False)
    names: Mapping[int, str] = field(default_factory=dict)
    background: Background | None = field(default=None, repr=False)
    taught_on: TaughtOn = field(default_factory=TaughtOn)
    # The label of each colour or ROI name in the files of strokes that taught it.
    legend: Mapping[str, int] = field(default_factory=dict, repr=False)
    kept: Kept = field(default=Kept.FLAT_LABELS, repr=False)  # of what cleaning would take out

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a model of this release or any earlier one.

        Parameters
        ----------
        path : path
            A file that `save` wrote, or the folder of a saved result.

        Returns
        -------
        Model

        Examples
        --------
        >>> import fractalseg as fs
        >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
        >>> fs.Model.load(fs.segment(image).save("result")).labels
        (1, 2)
        """
        stored = read_model(full_path(path))
        try:
            return cls.restored(stored)
        except InputError as error:
            raise InputError(f"The model in {path} cannot be used: {error}.") from None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write one file, whole or not at all.

        Parameters
        ----------
        path : path
            By custom it ends in .model.
        overwrite : bool
            Replace a model of that name. No other file is ever replaced.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> import fractalseg as fs
        >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
        >>> model = fs.segment(image).model
        >>> fs.Model.load(model.save("two.model")) == model
        True
        """
        file = full_path(path)
        require_room_for_model(file, overwrite)
        with explaining(path), whole_file(file) as staging:
            write_model(self.stored(), staging)
        return file

    def named(self, names: Mapping[int, str]) -> Self:
        """This model with `names` in place of those that it has for the same labels."""
        if strange := {label for label, name in names.items() if name} - set(self.labels):
            raise InputError(
                f"A name is given for label {min(strange)}, but the regions are "
                f"{', '.join(map(str, sorted(set(self.labels))))}. Name those."
            )
        merged = {**self.names, **names}
        return replace(self, names={k: merged[k] for k in sorted(merged) if merged[k]})

    def constrain(self, settings: Settings) -> Settings:
        """`settings`, with the fields that this model decides taken from it.

        Those are the fields that define its features, λ and α if they are auto, and the channel
        unless another is named.
        """
        open_fields = [name for name in ("lam", "alpha") if getattr(settings, name) == "auto"]
        if settings.channel is None:
            open_fields.append("channel")
        taken = {name: getattr(self.settings, name) for name in (*DEFINING, *open_fields)}
        return settings.replace(**taken)

    @cached_property
    def bare(self) -> Self:
        """This model without the names, legend and background, which a document holds itself."""
        if not (self.names or self.legend or self.background):
            return self
        return replace(self, names={}, legend={}, background=None)

    @property
    def blank_contrast(self) -> float | None:
        """The contrast for a constant frame or tile, if this model has a label for one."""
        if Kept.BLANK in self.kept:
            return self.classifier.contrast
        return None

    def matched_to(self, features: PlaneFeatures) -> Self:
        """This model in the contrast and light of another plane."""
        return replace(self, classifier=self.classifier.matched_to(features))

    def stored(self) -> StoredModel:
        background = self.background
        # These settings are left out while they are off, so that a model which was saved
        # without them keeps its digest. A stopped batch recognises its model by that digest.
        later = ("split", "pretrained", "brightness")
        unset = {name for name in later if not getattr(self.settings, name)}
        return StoredModel(
            labels=self.labels,
            settings=self.settings.model_dump(mode="json", exclude=unset),
            classifier=stored_classifier(self.classifier),
            names=dict(self.names),
            **self.taught_on._asdict(),
            legend=dict(self.legend),
            kept=tuple(str(flag.name).lower() for flag in self.kept),  # type: ignore[misc]
            background=None
            if background is None
            else StoredBackground(
                divides=background.divides,
                digest=background.digest,
                arrays={"background": background.planes},
            ),
        )

    @classmethod
    def restored(cls, stored: StoredModel) -> Self:
        """The model that `stored` describes.

        If its parts contradict each other, an InputError is raised whose text is a clause, which
        the caller completes to a sentence.
        """
        settings = Settings(**stored.settings)
        if "auto" in (settings.lam, settings.alpha):
            raise InputError("its settings lack a number for lam or alpha")
        if settings.refine == (stored.classifier.kind == "thresholded"):
            raise InputError("its kind contradicts its refine setting")
        classifier = restored_classifier(stored.classifier, stored.labels, settings.octaves)
        background = None
        if stored.background is not None:
            planes = stored.background.arrays.get("background", np.zeros(0))
            background = Background(planes, stored.background.divides)
            if (
                planes.ndim != 3
                or planes.dtype != np.float32
                or background.digest != stored.background.digest
            ):
                raise InputError("its background is not the one that it was saved with")
        taught_on = TaughtOn(stored.pixel_size, stored.channel_names)
        kept = Kept(sum(Kept[name.upper()].value for name in set(stored.kept)))
        return cls(
            stored.labels, settings, classifier, {}, background, taught_on, stored.legend, kept
        ).named(checked_names(stored.names))

    @cached_property
    def digest(self) -> str:
        """Equal for equal models, in any process."""
        return hashlib.sha256(self.stored().model_dump_json().encode()).hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def require_room_for_model(file: Path, overwrite: bool) -> None:
    if file.exists() and not is_model_file(file):
        raise InputError(f"{file} exists and is not a model. Choose another name.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} already holds a model. Overwrite it, or choose another name.")
