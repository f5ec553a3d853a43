"""The one owner of all that has been done on an image. The docks only show it.

Nothing here touches a widget.
"""

from collections.abc import Callable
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
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Check, Result
from fractalseg.pipeline.session import Session
from fractalseg.settings import Settings

_COMPARED_PIXELS = 1 << 16


class Choices(NamedTuple):
    """The layers that belong to an image, by their ids."""

    mask: str | None = None
    strokes: str | None = None
    truth: str | None = None
    background: str | None = None
    channels: tuple[str | None, ...] = ()


class SessionKey(NamedTuple):
    """What stays the same within a session."""

    pixels: object  # changes with the image, its mask and its background
    frame: tuple[int, ...] | None
    level: int
    order: tuple[int, ...]
    settings: Settings
    reuses_model: bool

    def is_alike(self, other: "SessionKey") -> bool:
        """Whether corrections that were made under `other` still apply."""
        return self._replace(pixels=other.pixels) == other


@dataclass(eq=False)
class ImageWork:
    """An image layer's inputs, settings, names and result, and where they are saved."""

    layer: Any = None
    choices: Choices | None = None  # None until the image has been chosen once
    typed: tuple[str, ...] = ("", "")  # the pixel size and the step between frames
    controls: dict[str, Any] | None = None  # the settings, kept while another image is chosen
    names: dict[int, str] = field(default_factory=dict)
    added: set[int] = field(default_factory=set)  # labels that have a row before any stroke

    session: Session | None = None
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
    # The checked points of all regions so far, with their frame. They count again after an Undo.
    _checks: list[tuple[tuple[int, ...] | None, Check]] = field(default_factory=list)
    _key: SessionKey | None = None
    _whole: tuple[SessionKey, Session] | None = None  # the last session on all frames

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
        result, key = self.result, self._key
        if result is None or key is None or result.started_from != "click":
            return None
        is_plane = result.labels.ndim == 2 and result.labels.size <= WHOLE_PIXELS
        if not (is_plane and result.settings.refine) or result.strokes is not None:
            return None
        return self, key._replace(settings=key.settings.replace(guess=1))

    @property
    def points(self) -> pd.DataFrame:
        """The check points that were answered or skipped for the regions on view."""
        check = None if self.result is None else self._check_of(self.result, self._frame)
        return pd.DataFrame() if check is None else check.points

    @property
    def stale_answers(self) -> str:
        """A warning if the last answers were for other regions than those on view."""
        own = [check.points for frame, check in self._checks if frame == self._frame]
        if not own or len(self.points) or not (count := int(own[-1]["truth"].count())):
            return ""
        return (
            f"The regions have changed, so the check of {count} point{'s' * (count != 1)} no "
            "longer counts and is not saved. Take the change back to keep it."
        )

    def set_points(self, points: pd.DataFrame) -> None:
        assert self.result is not None
        old = self._check_of(self.result, self._frame)
        self._checks = [pair for pair in self._checks if pair[1] is not old]
        self._checks.append((self._frame, Check(points, self.result.labels)))
        self.result = self._with_check(self.result, self._frame)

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
        if result.check is not None and self._check_of(result, target.frame) is None:
            self._checks.append((target.frame, _up_to_last_answer(result.check)))
        self.result, self.target = self._completed(result, target.frame), target
        self.measured, self.axes = None, result.axes

    def session_for(
        self,
        key: SessionKey,
        late_job: Callable[[Model | None], Callable[[], Job]],
        model: Model | None,
        *,
        afresh: bool,
        keeps_corrections: bool = True,
    ) -> Session:
        """The session for a run, which becomes the current one.

        A click on Segment starts `afresh`, since an array can change in place without any event.
        The new session inherits the corrections of the old one, as it does after a change of the
        mask.
        """
        then, old = self._key, self.session
        if key.frame is None and self._whole is not None:
            then, old = self._whole
        if old is None or then is None or not (keeps_corrections and key.is_alike(then)):
            old, model = None, model or self._model_of_other_frames(key)
        elif model is None:
            model = old.model
        session = old
        if session is None or afresh or key != then:
            session = Session(late_job(model), model)
            if old is not None:
                session.inherit(old)
        self._key, self.session = key, session
        if key.frame is None:
            self._whole = key, session
        return session

    def close(self) -> None:
        """Let go of the layers and of all that a run needs. The model can still be reused."""
        self.layer = self.session = self._whole = self.outputs = self.target = None

    @property
    def _frame(self) -> tuple[int, ...] | None:
        return None if self.target is None else self.target.frame

    def _completed(self, result: Result, frame: tuple[int, ...] | None) -> Result:
        """A run's result with the user's names and answers."""
        names = {k: name for k, name in self.names.items() if k in result.model.labels}
        return self._with_check(result.named(names), frame)

    def _with_check(self, result: Result, frame: tuple[int, ...] | None) -> Result:
        check = self._check_of(result, frame)
        has_answers = check is not None and check.points["truth"].count()
        return replace(result, check=check if has_answers else None)

    def _check_of(self, result: Result, frame: tuple[int, ...] | None) -> Check | None:
        for at, (own, check) in enumerate(self._checks):
            if own == frame and _are_same(check.labels, result.labels):
                if check.labels is not result.labels:  # a new run has drawn the same regions
                    self._checks[at] = frame, Check(check.points, result.labels)
                return self._checks[at][1]
        return None

    def _model_of_other_frames(self, key: SessionKey) -> Model | None:
        """The model to carry over when the user moves to other frames, or None to fit a new one.

        Labels that have a name or strokes must mean the same on the frames that come next.
        """
        then, result = self._key, self.whole_result or self.result
        if then is None or result is None or then.frame == key.frame:
            return None
        has_meaning = any(self.names.values()) or (key.frame and result.strokes is not None)
        return (
            result.model if has_meaning and key.is_alike(then._replace(frame=key.frame)) else None
        )


def _are_same(first: Any, second: Any) -> bool:
    """Whether two label images are equal. Those on disk are too large to compare by value."""
    are_arrays = isinstance(first, np.ndarray) and isinstance(second, np.ndarray)
    return first is second or (are_arrays and np.array_equal(first, second))


def _up_to_last_answer(check: Check) -> Check:
    """Drop the points after the last answer. A table from Python may end with unseen ones."""
    answered = np.flatnonzero(check.points["truth"].notna())
    return check._replace(points=check.points.iloc[: answered.max(initial=-1) + 1])


def _may_be_renumbered(old: Result, new: Result) -> bool:
    """Whether a region may have a new label. One click numbers the regions of each guess by Ĥ."""
    is_guess = new.started_from == "click" and new.strokes is None and old.strokes is None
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
