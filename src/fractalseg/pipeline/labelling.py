"""Where the regions of one plane come from: a given model, learned textures, or the maps."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.features.filters import repeat
from fractalseg.learning.finding import COARSE, FINE, Learned, learn
from fractalseg.learning.strokes import Strokes
from fractalseg.learning.thresholding import classify_maps, fit_maps
from fractalseg.learning.weights import weights_from_noise, weights_from_trials
from fractalseg.models import lighting
from fractalseg.models.drawing import draw
from fractalseg.models.model import Model
from fractalseg.pipeline.prepared import Prepared
from fractalseg.settings import Settings, with_solver_resolved

PREVIEW_CELLS = 1 << 16
WEAK_EVIDENCE = (
    "The evidence for {count} textures is weak: some regions hardly differ, and may be one "
    "texture split by chance. Try fewer regions, or auto."
)


@dataclass
class Labeller:
    """Keeps what does not depend on λ and α, so that moving them is quick.

    `extent` is given for a tile, whose `given` model is already matched to the whole image.
    """

    prepared: Prepared
    scribbles: Labels | None
    given: Model | None
    extent: lighting.Extent | None = None
    notes: list[str] = field(default_factory=list)
    _learned: Learned | None = None
    _matched: Model | None = None

    def __post_init__(self) -> None:
        self._strokes = None
        if self.scribbles is not None:
            known = self.given.labels if self.given else None
            self._strokes = Strokes.within(self.scribbles, self.prepared.plane.valid, known)

    @property
    def orders_by_hurst(self) -> bool:
        return self.given is None and self._strokes is None

    @cached_property
    def _noise_weights(self) -> tuple[float, float]:
        assert self._learned is not None
        return weights_from_noise(self.prepared.fit, self._learned)

    def learned(self) -> Generator[None, None, Learned]:
        """The textures of this plane. Yields while it searches."""
        if self._learned is None:
            p = self.prepared
            self._learned = yield from learn(
                p.plane, p.energies, p.settings.n_regions, self._strokes
            )
            if p.settings.refine:
                self._strokes = self._learned.strokes
            if not self._learned.convincing:
                self.notes.append(WEAK_EVIDENCE.format(count=len(self._learned.textures.means)))
        return self._learned

    def resolve(self, asked: Settings) -> Generator[None, None, Settings]:
        """The settings as this plane can use them, with a value for every auto."""
        lam, alpha = asked.lam, asked.alpha
        settings = with_solver_resolved(asked.replace(octaves=self.prepared.settings.octaves))
        if self.given is not None:
            return self.given.governing(settings)
        if self._strokes is not None:
            settings = settings.replace(n_regions=len(set(self._strokes.labels)))
        if not settings.refine and "auto" not in (settings.n_regions, lam, alpha):
            return settings
        learned = yield from self.learned()
        if settings.refine or "auto" not in (lam, alpha):
            automatic = self._noise_weights
        else:
            automatic = yield from weights_from_trials(self.prepared.fit, learned, settings)
        return settings.replace(
            n_regions=settings.n_regions if self._strokes else len(learned.textures.means),
            lam=automatic[0] if lam == "auto" else lam,
            alpha=automatic[1] if alpha == "auto" else alpha,
        )

    def model(self, settings: Settings, maps: Floats) -> Model:
        """The model for resolved `settings`, in this plane's units."""
        if self.given is not None:
            self._matched = self._matched or self.match(self.given)
            smoothing = self._matched.smoothing_at(float(settings.lam))
            return self._matched.model_copy(update={"settings": settings, "smoothing": smoothing})
        count, plane, learned = int(settings.n_regions), self.prepared.plane, self._learned
        common = {
            "labels": self._strokes.labels if self._strokes else range(1, count + 1),
            "settings": settings,
            "contrast": plane.contrast,
            "evidence": learned.evidence if learned else 0,
        }
        if settings.refine and learned:
            automatic, _ = self._noise_weights
            smoothing = learned.scale.smoothing * float(settings.lam) / automatic
            basis = "fine" if learned.scale == FINE else "coarse"
            light = learned.light.tolist()
            return Model.of(
                learned.textures, basis=basis, smoothing=smoothing, light=light, **common
            )
        basis = "h" if settings.threshold == "h" or settings.penalty == "rof" else "maps"
        used = maps[1:] if basis == "h" else maps
        textures = fit_maps(used, plane.valid, count, self._strokes)
        return Model.of(textures, basis=basis, smoothing=0, light=lighting.EVEN.tolist(), **common)

    def labels(self, model: Model, maps: Floats, *, rough: bool = False) -> Labels:
        """The label of every pixel. `rough` is quicker on a large plane, with stepped outlines."""
        plane = self.prepared.plane
        if model.basis in ("h", "maps"):
            level = np.array([model.light[0], 0], np.float32)[:, None, None]
            classes = classify_maps(
                maps[1:] if model.basis == "h" else maps - level, model.textures
            )
        else:
            cells = self.prepared.cells(model.basis)
            factor = int(np.ceil(np.sqrt(cells.inside.size / PREVIEW_CELLS))) if rough else 1
            if factor > 1:
                cells = cells.binned(factor)
            cells = lighting.relit(cells, np.array(model.light), self.extent or lighting.WHOLE)
            drawn = self._strokes and self._strokes.on(cells)
            if factor > 1:
                classes = model.textures.redraw(cells, model.smoothing, drawn)
                classes = repeat(classes, cells.size, plane.shape)
            else:
                classes = draw(cells, model.textures, model.smoothing, plane.shape, drawn)
        labels = np.array(model.labels, np.min_scalar_type(max(model.labels)))[classes]
        if self._strokes is not None:
            np.copyto(labels, self._strokes.pixels, "unsafe", where=self._strokes.pixels > 0)
        labels *= plane.labelled
        return labels

    def match(self, model: Model) -> Model:
        """`model` in this plane's contrast and light."""
        if self.extent is not None:
            return model
        contrast = self.prepared.plane.contrast
        light = np.array(model.light)
        light[0] += np.log2(model.contrast) - np.log2(contrast)
        if model.basis in ("coarse", "fine"):
            block = (FINE if model.basis == "fine" else COARSE).block
            light = lighting.matching_light(
                self.prepared.cells(model.basis), model.textures, block, light
            )
        return model.model_copy(update={"contrast": contrast, "light": tuple(light.tolist())})
