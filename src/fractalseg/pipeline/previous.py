"""What came before a correction: a result, checked against the image that it is to correct."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fractalseg.arrays import Array, Floats, Labels, Mask, Window
from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.annotations import labels_in, require_shape
from fractalseg.images.source import Source
from fractalseg.models.taught import TaughtRegions
from fractalseg.notes import NoteKind
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result, Start
from fractalseg.pipeline.transfer import nearest_pixels, resized_strokes
from fractalseg.report.overview import read_thumbnail
from fractalseg.settings import Settings

_ARRAYS = ("labels", "confidence", "strokes", "stroke_order", "v", "h")
_CHANGE_THE_MAPS = ("lam", "alpha", "penalty", "solver", "tol", "max_iter", "channel", "clean")
_SAME_PICTURE = 0.9  # the correlation of two thumbnails, of which one may have been cleaned


@dataclass(frozen=True, eq=False)
class Previous:
    """A result as a correction needs it. Its arrays are narrowed to a frame or tile with the job.

    Regions follow from `first_model` and the strokes in their order, so they can be drawn again
    when a stroke is erased or an option changes. Any array but `labels` may be None.
    """

    labels: Any  # before `min_area` was applied
    confidence: Any
    strokes: Any
    stroke_order: Any
    v: Any
    h: Any
    iterations: int
    gap: float
    model: Model  # with the settings of the result
    requested: Settings
    first_model: Model  # which drew the regions before any correction
    started_from: Start
    has_same_background: bool
    is_edited: bool
    features: PlaneFeatures | None
    turn: int = 1  # the number that the new strokes get in `stroke_order`
    gaining: tuple[int, ...] = ()  # the labels of the new strokes, once the model has learned them

    @classmethod
    def of(cls, result: Result, source: Source) -> Self:
        """Raises an InputError unless `result` was made from the pixels of `source`."""
        require_shape(result.labels, source.shape, "previous result")
        if not is_result_of(result, source):
            raise InputError(
                "The previous result is that of another image or channel. To label this one "
                "alike, give that result's model instead."
            )
        model = replace(result.model, settings=result.settings)
        first_model, started_from = result.first_model or model, result.started_from
        if started_from is None:
            first_model, started_from = _start_of_old_result(model, result.strokes, source)
        then, now = (part.background and part.background.digest for part in (model, source))
        arrays = {name: getattr(result, name) for name in _ARRAYS}
        return cls(
            **arrays | ({} if result.raw_labels is None else {"labels": result.raw_labels}),
            iterations=result.iterations,
            gap=result.gap,
            model=model,
            requested=result.requested,
            first_model=replace(first_model, background=None),
            started_from=started_from,
            has_same_background=then == now,
            is_edited=any(getattr(note, "kind", None) == NoteKind.EDITED for note in result.notes),
            features=result.features if then == now else None,
        )

    def frame(self, index: tuple[int, ...]) -> Self:
        return self._narrowed(lambda array: array[index]) if index else self

    def crop(self, window: Window) -> Self:
        return self._narrowed(lambda array: np.asarray(array[window]))

    def resized(self, shape: tuple[int, int]) -> Self:
        """The same for one plane that is resampled to `shape`. The maps are dropped."""
        moved = replace(self, v=None, h=None)._narrowed(
            lambda array: nearest_pixels(np.asarray(array), shape)
        )
        if self.strokes is None:
            return moved
        return replace(moved, strokes=resized_strokes(np.asarray(self.strokes), shape))

    def is_new(self, strokes: Labels) -> Mask:
        """Which pixels of one plane's strokes were drawn or repainted since this result."""
        if self.strokes is None:
            return strokes > 0
        return np.asarray((strokes > 0) & (strokes != np.asarray(self.strokes)))

    def order_of(self, strokes: Labels) -> Array:
        """The `stroke_order` of one plane, with its new strokes last."""
        order = np.zeros(strokes.shape, np.min_scalar_type(self.turn))
        if self.stroke_order is not None:
            np.copyto(order, np.asarray(self.stroke_order), "unsafe", where=strokes > 0)
        order[self.is_new(strokes)] = self.turn
        return order

    def as_requested(self, settings: Settings) -> Settings:
        """`settings`, with λ and α set back to auto unless the user has changed them."""
        automatic = {
            name: "auto"
            for name in ("lam", "alpha")
            if getattr(self.requested, name) == "auto"
            and getattr(settings, name) == getattr(self.model.settings, name)
        }
        return settings.replace(**automatic)

    def has_maps_for(self, settings: Settings) -> bool:
        """Whether solving for v and h under `settings` would give the same again."""
        then = self.model.settings
        is_alike = all(getattr(then, name) == getattr(settings, name) for name in _CHANGE_THE_MAPS)
        return self.v is not None and self.has_same_background and is_alike

    def maps_for(self, settings: Settings, labels: Labels) -> tuple[Floats, Floats] | None:
        """The v and h of one plane, if they also cover the same pixels as `labels`."""
        if not self.has_maps_for(settings):
            return None
        v, h = np.asarray(self.v), np.asarray(self.h)
        return (v, h) if np.array_equal(np.isnan(v), labels == 0) else None

    def _narrowed(self, narrow: Callable[[Any], Any]) -> Self:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        parts = {name: narrow(array) for name, array in arrays.items() if array is not None}
        return replace(self, **parts, features=None)


def is_result_of(result: Result, source: Source) -> bool:
    """Whether `result` was made from these pixels, with whatever background."""
    if tuple(result.labels.shape) != source.shape:
        return False
    as_then = replace(source, background=result.model.background)
    if result.image_digest is not None:
        # Format 2 took the digest after the background and the data bar were removed.
        return result.image_digest == source.raw_digest() or (
            not source.frame_shape and result.image_digest == as_then.digest()
        )
    # Format 1, and the stacks of format 2, know their image only by a picture of its first plane.
    then, now = result.thumbnail, read_thumbnail(as_then.frame((0,) * len(source.frame_shape)))
    if then is None or then.shape != now.shape:
        return True
    seen = (then > 0) & (now > 0)  # pixels that were left out are black
    then, now = (picture[seen].astype(float) for picture in (then, now))
    if not (then.size and then.std() and now.std()):
        return True
    return bool(np.corrcoef(then, now)[0, 1] > _SAME_PICTURE)


def _start_of_old_result(model: Model, strokes: Any, source: Source) -> tuple[Model, Start]:
    """Infer the first model and how a result began, which formats 1 and 2 do not record."""
    taught = model.classifier
    if not isinstance(taught, TaughtRegions):
        return model, "click" if strokes is None else "strokes"
    if strokes is None:
        return model, "model"
    own, drawn = set(), set[int]()
    for frame in np.ndindex(source.frame_shape):
        if labels := labels_in(np.asarray(strokes[frame])):
            own.add(replace(source, background=model.background).frame(frame).digest())
            drawn.update(labels)
    if others := {key: example for key, example in taught.examples.items() if key not in own}:
        return replace(model, classifier=replace(taught, examples=others)), "model"
    if taught.voter is not None and drawn != set(model.labels):
        labels = taught.voter.labels
        settings = model.settings.replace(n_regions=len(set(labels)))
        return Model(labels, settings, taught.voter.textures), "click"
    return model, "strokes"
