"""The result that a job corrects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fractalseg.arrays import Floats, Labels, Window
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.models.model import Model
from fractalseg.models.protocol import Earlier
from fractalseg.pipeline.result import Result
from fractalseg.settings import Settings

_ARRAYS = ("labels", "confidence", "strokes", "v", "h")
_USUAL_CONFIDENCE = 0.8  # for results of format 1, which have none
_RESMOOTHING_PULL = 0.5  # the earlier regions have lost the details that a lower λ would show
_SHAPE_MAPS = ("lam", "alpha", "penalty", "solver", "tol", "max_iter", "channel", "clean")


@dataclass(frozen=True, eq=False)
class Previous:
    """Narrowed to a frame or a tile along with its job. Any array but `labels` may be None."""

    labels: Any
    confidence: Any
    strokes: Any
    v: Any
    h: Any
    iterations: int
    gap: float
    model: Model  # with the settings of the result
    image_digest: str | None
    features: PlaneFeatures | None
    pull: float = 0.0  # known once the fresh strokes have been learnt

    @classmethod
    def of(cls, result: Any) -> Self:
        if not isinstance(result, Result):
            raise InputError(
                f"previous is a {type(result).__name__}. Give the result that is to be corrected."
            )
        arrays = {name: getattr(result, name) for name in _ARRAYS}
        return cls(
            **arrays | ({} if result.raw_labels is None else {"labels": result.raw_labels}),
            iterations=result.iterations,
            gap=result.gap,
            model=replace(result.model, settings=result.settings),
            image_digest=result.image_digest,
            features=result.features,
        )

    def frame(self, index: tuple[int, ...]) -> Self:
        return self._narrowed(lambda array: array[index]) if index else self

    def crop(self, window: Window) -> Self:
        return self._narrowed(lambda array: np.asarray(array[window]))

    def earlier(self, strokes: Labels | None, lam: float) -> Earlier:
        """What a model needs of one plane, given the strokes that it has now."""
        labels = np.asarray(self.labels)
        before = np.zeros_like(labels) if self.strokes is None else np.asarray(self.strokes)
        fresh = before > 0 if strokes is None else strokes != before
        confidence = np.float32(_USUAL_CONFIDENCE) if self.confidence is None else self.confidence
        is_as_smooth = lam == self.model.settings.lam
        pull = self.pull if is_as_smooth else max(self.pull, _RESMOOTHING_PULL)
        confidence = np.broadcast_to(np.asarray(confidence), labels.shape)
        return Earlier(labels, confidence, fresh, pull, is_as_smooth)

    def maps_for(self, settings: Settings, labels: Labels) -> tuple[Floats, Floats] | None:
        """Its v and h, if solving again would give the same."""
        then = self.model.settings
        if self.v is None or any(getattr(then, k) != getattr(settings, k) for k in _SHAPE_MAPS):
            return None
        v, h = np.asarray(self.v), np.asarray(self.h)
        return (v, h) if np.array_equal(np.isnan(v), labels == 0) else None

    def _narrowed(self, narrow: Callable[[Any], Any]) -> Self:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        parts = {name: narrow(array) for name, array in arrays.items() if array is not None}
        return replace(self, **parts, image_digest=None, features=None)
