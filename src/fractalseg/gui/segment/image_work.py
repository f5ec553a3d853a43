"""The one owner of all that has been done on an image. The docks only show it.

Nothing here touches a widget.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.compute.matrices import best_pairs
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs
from fractalseg.images.tiling import WHOLE_PIXELS
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.document import Check, Document, Start
from fractalseg.pipeline.history import History
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.settings import Stage

_COMPARED_PIXELS = 1 << 16


class Choices(NamedTuple):
    """The layers that belong to an image, by their ids."""

    mask: str | None = None
    strokes: str | None = None
    truth: str | None = None
    background: str | None = None
    channels: tuple[str | None, ...] = ()


class Scope(NamedTuple):
    """What a history is about. In another scope its documents mean nothing."""

    frame: tuple[int, ...] | None
    level: int
    order: tuple[int, ...]
    reuses_model: bool


@dataclass(eq=False)
class ImageWork:
    """An image layer's inputs, settings, names and result, and where they are saved."""

    layer: Any = None
    choices: Choices | None = None  # None until the image has been chosen once
    typed: tuple[str, ...] = ("", "")  # the pixel size and the step between frames
    controls: dict[str, Any] | None = None  # the settings, kept while another image is chosen
    names: dict[int, str] = field(default_factory=dict)
    added: set[int] = field(default_factory=set)  # labels that have a row before any stroke

    history: History | None = None
    target: Target | None = None  # the pixels that `result` was computed from
    outputs: Outputs | None = None
    result: Result | None = None  # as it is on view, with any names and edits
    gaps: tuple[tuple[int, float], ...] = ()  # (iteration, duality gap) of the last solve
    score: str = ""  # of `result` against the ground truth, as a sentence
    measured: Tables | None = None  # the tables of another layer, while the tabs show those
    axes: str = ""  # of what the tabs show

    was_opened: bool = False  # it began as a saved result, whose settings are for it alone
    changes: int = 0  # counts strokes, edits, names and whatever else is done by hand
    _saved_changes: int = 0
    _saved_labels: Any = None
    # One slice is saved apart from its stack, so that it cannot replace the stack's result.
    _folders: dict[tuple[int, ...] | None, Path] = field(default_factory=dict)
    _checks: dict[tuple[int, ...] | None, Check] = field(default_factory=dict)  # by frame
    _scope: Scope | None = None
    _whole: tuple[Scope, History] | None = None  # the last history of all frames

    @property
    def shown(self) -> Result | Tables | None:
        """What the tabs show, and so what Export saves."""
        return self.result if self.measured is None else self.measured

    @property
    def whole_result(self) -> Result | None:
        """The result for all frames, even while one slice is on view."""
        if self._frame is None:
            return self.result
        result = None if self._whole is None else self._whole[1].result
        return None if result is None else self._completed(result, None)

    @property
    def whole_document(self) -> Document | None:
        """The document for all frames with the answers and the newest paint."""
        history = None if self._whole is None else self._whole[1]
        if history is None or history.document is None:
            return None
        document = history.with_paints(history.document)
        return replace(document, check=self._checks.get(None))

    @property
    def folder(self) -> Path | None:
        """Where Save puts `result`."""
        return self._folders.get(self._frame)

    @folder.setter
    def folder(self, folder: Path) -> None:
        self._folders[self._frame] = folder

    @property
    def whole_folder(self) -> Path | None:
        return self._folders.get(None)

    @property
    def has_unsaved_changes(self) -> bool:
        """Whether something would be lost that a click on Segment cannot bring back."""
        return self.changes != self._saved_changes

    @property
    def is_unsaved(self) -> bool:
        """Whether there is anything to save, even a result that a click would bring back."""
        is_new = self.result is not None and self.result.labels is not self._saved_labels
        return is_new or self.has_unsaved_changes

    @property
    def search(self) -> object:
        """A key that is equal for all guesses of one click on a plane.

        None for any other result.
        """
        result = self.result
        if result is None or result.started_from != "click" or result.document.strokes is not None:
            return None
        if not (
            result.labels.ndim == 2
            and result.requested.brightness is None
            and result.labels.size <= WHOLE_PIXELS
            and result.settings.refine
        ):
            return None
        first = replace(result.document, settings=result.requested.replace(guess=1), start=Start())
        return self, first.inputs.digest, first.key(Stage.FIT)

    @property
    def points(self) -> pd.DataFrame:
        """The check points that were answered or skipped for the regions on view."""
        check = self._checks.get(self._frame)
        if check is None or self.result is None or check.labels_digest != self.result.labels_digest:
            return pd.DataFrame()
        return check.points

    @property
    def stale_answers(self) -> str:
        """A warning if the last answers were for other regions than those on view."""
        check = self._checks.get(self._frame)
        if check is None or len(self.points) or not (count := int(check.points["truth"].count())):
            return ""
        points = "1 point" if count == 1 else f"{count} points"
        return (
            f"The regions have changed, so the check of {points} no longer counts. Take the change "
            "back to keep it."
        )

    def set_points(self, points: pd.DataFrame) -> None:
        assert self.result is not None
        self._checks[self._frame] = Check(points, self.result.labels_digest)
        self.result = self._with_check(self.result, self._frame)

    def take_over(self, document: Document) -> None:
        """Take the names and answers of a document on all frames that was made elsewhere."""
        self.names = {**document.names, **self.names}
        if document.check is not None:
            self._checks[None] = _up_to_last_answer(document.check)

    def mark_saved(self, result: Result, changes: int) -> None:
        """Record that `result` is on disk. `changes` is what that count was when the save began."""
        self._saved_labels = result.labels
        if self._frame is None or self._whole is None:
            self._saved_changes = changes

    def set_result(self, result: Result, target: Target) -> None:
        old = self.result
        if old is None or old.labels is not result.labels:
            self.score = ""
            if old is not None and any(self.names.values()) and _may_be_renumbered(old, result):
                self.names = _names_by_overlap(self.names, old, result)
        self.names = result.names | self.names
        self.result, self.target = self._completed(result, target.frame), target
        self.measured, self.axes = None, result.axes

    def history_for(self, scope: Scope, model: Model | None, *, restarts: bool = False) -> History:
        """The history for a run, which becomes the current one. A new one starts from `model`."""
        then, old = self._scope, self.history
        if scope.frame is None and self._whole is not None:
            then, old = self._whole
        history = old
        if history is None or then is None or scope != then or restarts:
            history = History(model or self._model_of_other_frames(scope))
            if old is not None and then is not None and then[:3] == scope[:3]:  # the same pixels
                history.paints = old.paints
        self._scope, self.history = scope, history
        if scope.frame is None:
            self._whole = scope, history
        return history

    def close(self) -> None:
        """Let go of the layers and of all that a run needs. The model can still be reused."""
        self.layer = self.history = self._whole = self.outputs = self.target = None

    @property
    def _frame(self) -> tuple[int, ...] | None:
        return None if self.target is None else self.target.frame

    def _completed(self, result: Result, frame: tuple[int, ...] | None) -> Result:
        """A run's result with the user's names and answers."""
        names = {k: name for k, name in self.names.items() if k in result.model.labels}
        return self._with_check(result.named(names), frame)

    def _with_check(self, result: Result, frame: tuple[int, ...] | None) -> Result:
        check = self._checks.get(frame)
        return result.with_check(check if check and check.points["truth"].count() else None)

    def _model_of_other_frames(self, scope: Scope) -> Model | None:
        """The model to carry over when the user moves to other frames, or None to fit a new one.

        Labels that have a name or strokes must mean the same on the frames that come next.
        """
        then, result = self._scope, self.whole_result or self.result
        if then is None or result is None or then.frame == scope.frame or then[1:] != scope[1:]:
            return None
        has_meaning = any(self.names.values()) or (scope.frame and result.document.strokes)
        return result.model if has_meaning else None


def _up_to_last_answer(check: Check) -> Check:
    """Drop the points after the last answer. A table from Python may end with unseen ones."""
    answered = np.flatnonzero(check.points["truth"].notna())
    return check._replace(points=check.points.iloc[: answered.max(initial=-1) + 1])


def _may_be_renumbered(old: Result, new: Result) -> bool:
    """Whether a region may have a new label. One click numbers the regions of each guess by Ĥ."""
    is_guess = new.started_from == "click" and not (
        new.document.edits or old.document.edits or old.started_from == "strokes"
    )
    are_arrays = isinstance(old.labels, np.ndarray) and isinstance(new.labels, np.ndarray)
    return is_guess and are_arrays and old.labels.shape == new.labels.shape


def _names_by_overlap(names: dict[int, str], old: Result, new: Result) -> dict[int, str]:
    """Give each name to the new region that lies where its old region did."""
    stride = 1 + old.labels.size // _COMPARED_PIXELS | 1
    then, now = (sorted(set(result.model.labels)) for result in (old, new))
    before, after = (result.labels.ravel()[::stride] for result in (old, new))
    overlaps = np.array([[np.sum((before == i) & (after == j)) for j in now] for i in then])
    moved = {now[j]: names.get(then[i], "") for i, j in zip(*best_pairs(overlaps), strict=True)}
    waiting = {label: name for label, name in names.items() if label not in (*then, *now)}
    return dict.fromkeys(now, "") | waiting | moved
