"""From a coarse partition to the textures of a plane, at the scale of detail that suits them.

Most regions are drawn on cells of 4 pixels from all octaves. Small objects of high contrast are
drawn on cells of 2 pixels from the finest octave alone, since wider filters would blur them.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import repeat
from fractalseg.features.cells import Cells
from fractalseg.features.energies import COARSE_CELL, FINE_CELL
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FINE_ENERGIES, FeatureSet
from fractalseg.models import lighting
from fractalseg.models.brightness import BrightnessCuts
from fractalseg.models.found import FoundTextures
from fractalseg.models.gaussians import nearest
from fractalseg.solvers.minimising import denoise
from fractalseg.unsupervised.counting import is_convincing
from fractalseg.unsupervised.refinement import Scale, cluster_means, fit_gaussians, refine
from fractalseg.unsupervised.search import ROUNDS, Candidate, border_of
from fractalseg.unsupervised.survey import COARSE, Survey, split_mixed

FINE = Scale(block=4, smoothing=3.5, threshold_shift=0.5)

# The fine scale is taken when one round of it tells the textures apart and explains much more.
FINE_DISTANCE = 2.2
FINE_GAIN = 0.36  # in log-determinant of the covariance
FRESH_DISTANCE, FRESH_GAIN = 3.3, 0.85  # the same two limits, for a start made from amplitude alone
# That start is tried only if the amplitude has this standard deviation, in log₂ of amplitude. A
# stationary field has about 0.35.
MIN_AMPLITUDE_SPREAD = 0.6

ENCLOSING = 0.8  # the share of the border that one class must hold to enclose the others
GENTLER = 0.55  # the factor on the smoothing when the strokes show that less will do


@dataclass(frozen=True)
class Finding:
    """Where the textures of a plane lie. `textures` describes them for any other plane."""

    features: PlaneFeatures
    textures: FoundTextures
    labels: tuple[int, ...]  # of each class
    cells: Cells
    classes: Labels
    scale: Scale
    evidence: float = 0.0  # the log-likelihood gained over a single texture, for each block
    is_convincing: bool = True
    has_rival: bool = False  # other partitions are about as good
    guess: int = 1
    cuts: BrightnessCuts | None = None  # if the regions go by brightness, and not by `textures`

    def make_classifier(self, lam: float) -> FoundTextures | BrightnessCuts:
        """The classifier that draws the regions at this λ as they were found."""
        if self.cuts is not None:
            return replace(self.cuts, plain_lam=lam)
        return replace(self.textures, smoothing=self.scale.smoothing / lam)

    @classmethod
    def of(
        cls,
        features: PlaneFeatures,
        sets: tuple[FeatureSet, ...],
        cells: Cells,
        classes: Labels,
        count: int,
        scale: Scale,
        light: Floats,
        drawn: Labels | None = None,
    ) -> "Finding":
        gaussians = fit_gaussians(cells, classes, count, scale, drawn)
        block = FINE.block if scale == FINE else COARSE.block
        textures = FoundTextures(
            sets,
            gaussians,
            block,
            scale.smoothing,
            features.plane.contrast,
            light,
            _is_enclosed(classes),
        )
        return cls(features, textures, tuple(range(1, count + 1)), cells, classes, scale)


def find_under_strokes(features: PlaneFeatures, strokes: Labels) -> Generator[None, None, Finding]:
    """The textures that the strokes lie on; a label may have several. Yields between stages."""
    survey = Survey.of(features, features.slant_if_telling())
    strokes, labels = split_mixed(strokes, survey.search.cells, survey.scale)
    survey, found = yield from survey.under_best_light(
        len(labels), _drawn(survey.search.cells, strokes)
    )
    finding = yield from detailed(features, survey, found, strokes)
    return replace(finding, labels=labels)


def detailed(
    features: PlaneFeatures,
    survey: Survey,
    found: Candidate,
    strokes: Labels | None = None,
    fine: bool | None = None,
) -> Generator[None, None, Finding]:
    """Draw the partition `found` again on finer cells, and fit its textures. Yields between stages.

    `fine` forces the fine scale on or off. With None, it is used when it explains much more.
    """
    search, count, single = survey.search, found.n_classes, survey.search.best(1)
    convincing = count == 1 or strokes is not None or is_convincing(search, found, single)
    sets, cells, scale = survey.sets, survey.cells, survey.scale
    classes = repeat(found.classes, search.cells.size // cells.size, cells.inside.shape)
    classes = refine(cells, classes, count, scale, 1, drawn := _drawn(cells, strokes))
    yield
    small, finest = None, (FINE_ENERGIES, *sets[1:])
    if fine is not False:
        fine_cells = lighting.relit(features.cells(finest), survey.light)
        small = yield from fine_classes(
            fine_cells, classes, count, _drawn(fine_cells, strokes), bool(fine)
        )
    if small is not None:
        sets, cells, classes, scale, convincing = finest, fine_cells, small, FINE, True
    elif drawn is not None:
        classes, scale = _smoothed_for(drawn, cells, classes, count, scale)
    finding = Finding.of(
        features, sets, cells, classes, count, scale, survey.light, _drawn(cells, strokes)
    )
    evidence = max(found.likelihood - single.likelihood, 0) / search.blocks
    return replace(finding, evidence=evidence, is_convincing=convincing)


def fine_classes(
    cells: Cells, coarse: Labels, count: int, drawn: Labels | None, is_forced: bool = False
) -> Generator[None, None, Labels | None]:
    """The class of each fine cell, or None if the `coarse` classes will do."""
    if count == 1:
        return None
    classes = repeat(coarse, COARSE_CELL // FINE_CELL, cells.inside.shape)
    plain = FINE._replace(threshold_shift=0)
    before = fit_gaussians(cells, classes, count, plain)

    def improves(classes: Labels, distance: float, gain: float) -> bool:
        after = fit_gaussians(cells, classes, count, plain)
        fall = np.linalg.slogdet(before.covariance)[1] - np.linalg.slogdet(after.covariance)[1]
        return bool(after.closest > distance and fall > gain * (count - 1))

    # One round of refinement is not expected to more than double the distance.
    if is_forced or before.closest > FINE_DISTANCE / 2:
        classes = refine(cells, classes, count, FINE, 1, drawn)
        qualifies = is_forced or improves(classes, FINE_DISTANCE, FINE_GAIN)
    else:
        # Objects so small that the coarse scale saw nothing of them: start again, from amplitude.
        amplitude = cells.features[:4].mean(axis=0, keepdims=True)
        if (
            drawn is not None
            or count > 2
            or amplitude[0, cells.inside].std() < MIN_AMPLITUDE_SPREAD
        ):
            return None
        amplitude = denoise(amplitude, 1.0)
        classes = nearest(amplitude, cluster_means(amplitude, cells.inside, count))
        classes = refine(cells, classes, count, FINE, 1)
        qualifies = improves(classes, FRESH_DISTANCE, FRESH_GAIN)
    if not qualifies:
        return None
    for _ in range(ROUNDS - 1):
        yield
        classes = refine(cells, classes, count, FINE, 1, drawn)
    return classes


def _is_enclosed(classes: Labels) -> bool:
    """Whether one class has nearly all the border, so that `FoundTextures.is_framed` is safe."""
    border = border_of(classes)
    return bool(np.bincount(border).max() > ENCLOSING * len(border))


def _drawn(cells: Cells, strokes: Labels | None) -> Labels | None:
    """The class of each drawn cell, or −1. Here `strokes` hold classes counted from 1."""
    return (
        None if strokes is None else cells.drawn_classes(strokes, range(1, int(strokes.max()) + 1))
    )


def _smoothed_for(
    drawn: Labels, cells: Cells, classes: Labels, count: int, scale: Scale
) -> tuple[Labels, Scale]:
    """Smooth less, unless that gets more of the strokes wrong when they are not forced."""
    gentle = scale._replace(smoothing=scale.smoothing * GENTLER)
    options = [(refine(cells, classes, count, gentle, ROUNDS, drawn), gentle), (classes, scale)]

    def right(option: tuple[Labels, Scale]) -> int:
        gaussians = fit_gaussians(cells, option[0], count, option[1], drawn)
        return int(np.count_nonzero(gaussians.classify(cells, option[1].smoothing, None) == drawn))

    return max(options, key=right)
