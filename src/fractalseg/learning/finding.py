"""From a coarse partition to the textures of a plane, at the scale that suits them."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.filters import repeat
from fractalseg.features.cells import Cells
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.features.sets import FINE_ENERGIES, FeatureSet
from fractalseg.learning.counting import is_convincing
from fractalseg.learning.fine_scale import FINE, fine_classes
from fractalseg.learning.refinement import Scale, fit_gaussians, refine
from fractalseg.learning.search import ROUNDS, Candidate
from fractalseg.learning.strokes import split_mixed
from fractalseg.learning.survey import COARSE, Survey
from fractalseg.models import lighting
from fractalseg.models.found import FoundTextures

ENCLOSING = 0.8  # of the border; a faint region inside would shorten its outline by reaching it
GENTLER = 0.55  # of the smoothing, when strokes show that less will do


@dataclass(frozen=True)
class Finding:
    """Where the textures of a plane lie. `textures` describes them for any other plane."""

    features: PlaneFeatures
    textures: FoundTextures
    labels: tuple[int, ...]  # of each class
    cells: Cells
    classes: Labels
    scale: Scale
    evidence: float = 0.0  # log-likelihood a block, gained over a single texture
    is_convincing: bool = True
    has_rival: bool = False  # another partition explains the plane nearly as well
    guess: int = 1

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
    survey = Survey.of(features)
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
    """`found` on finer cells: the finest if `fine` says so, or else if they explain much more."""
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


def _is_enclosed(classes: Labels) -> bool:
    """Whether one class has nearly all the border. Else a frame would hold back true regions."""
    border = np.concatenate([classes[0], classes[-1], classes[:, 0], classes[:, -1]])
    return bool(np.bincount(border).max() > ENCLOSING * len(border))


def _drawn(cells: Cells, strokes: Labels | None) -> Labels | None:
    """`strokes` are numbered by class, from 1."""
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
