"""The documents and results of one image in a window. Nothing here touches a widget or a layer.

The window says what its controls and layers hold, and `History.revise` derives the next document
from the last. Undo goes back to an earlier document, whose result is usually still at hand.
"""

import atexit
import math
import shutil
import tempfile
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fractalseg.arrays import Labels
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.images.marks import Marks
from fractalseg.pipeline.arguments import combine_settings
from fractalseg.pipeline.document import Document, Edit, Start
from fractalseg.pipeline.inputs import Inputs
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Cache
from fractalseg.pipeline.result import Result, Step, Steps
from fractalseg.pipeline.update import update, update_into
from fractalseg.settings import Settings

ONE_LABEL = "Now click another row, and draw a stroke on a second region."
HISTORY_BYTES = 1 << 30  # beyond this, the oldest corrections are computed again when undone


class Update(NamedTuple):
    """The newest step, with all gaps so far, since the window may skip steps."""

    step: Step
    gaps: tuple[tuple[int, float], ...]  # the gap at each iteration, or of each frame or tile


class Request(NamedTuple):
    """What the window holds. The functions read its layers, and are called on the worker."""

    settings: Settings
    read_document: Callable[[Settings, Model | None], Document]  # without any strokes
    version: object  # changes with all that `read_document` reads
    read_strokes: Callable[[], Labels | None] | None  # None leaves the strokes as they are
    is_afresh: bool = False  # the layers may have changed unannounced, and a click is to be new
    may_guess: bool = True  # strokes of one label then correct the regions of one click


@dataclass
class History:
    model: Model | None = None  # from another image, to start from
    document: Document | None = None  # of `result`, or of a draft that has none yet
    result: Result | None = None
    # The settings that the controls held for `document`. Only what differs from them is applied, so
    # that an opened result keeps what the controls cannot show.
    controls: Settings | None = None
    paints: tuple[Edit, ...] = ()  # that the next document is to have, as a layer holds the strokes
    cache: Cache = field(default_factory=partial(Cache, is_watched=True))
    _recent: list[Result] = field(default_factory=list)  # the last for each set of edits
    _read: tuple[object, Document] | None = None  # what the layers gave at a version

    def adopt(self, document: Document, result: Result | None, controls: Settings) -> None:
        """Go on from a document that was made elsewhere."""
        self.document, self.paints, self.controls = document, document.paints, controls
        if result is not None:
            self._keep(document, result, controls)

    @property
    def ends_with_paint(self) -> bool:
        """Whether the newest edit is paint, and not a stroke."""
        edits = () if self.document is None else self.with_paints(self.document).edits
        return bool(edits) and edits[-1].kind == "paint"

    def is_up_to_date(self, strokes: Labels | None) -> bool:
        """Whether the result holds exactly these strokes, and all paint."""
        if (document := self.document) is None or self.result is None:
            return True
        revised = document.with_strokes(None if strokes is None else Marks.of(strokes))
        return _digest_of_edits(self.with_paints(revised)) == _digest_of_edits(document)

    def rest(self) -> None:
        """Free what can be computed again."""
        self.cache = Cache(is_watched=True)

    def run(
        self, request: Request, stop: threading.Event, *, waits_for_maps: bool = True
    ) -> Generator[Update | None, None, Result]:
        for share in while_compiling():
            yield Update(Step("compiling", share), ())
        document, earlier = self.revise(request)
        gaps: list[tuple[int, float]] = []
        is_plane = len(document.inputs.shape) == 2
        with closing(self._steps(document, earlier, stop)) as steps:
            for step in steps:
                if (result := step.result or step.interim) not in (None, self.result):
                    assert result is not None
                    self._keep(document, result, request.settings)
                    if step.result is not None or not waits_for_maps:
                        break
                if step.stage in ("frames", "tiles") and step.sketch is not None:
                    gaps.append((len(gaps) + 1, step.gap))
                elif step.iteration and (step.iteration, step.gap) not in gaps[-1:]:
                    gaps.append((step.iteration, step.gap))
                # A rerun does not yield, and so cannot be stopped, until it has something to show.
                # Otherwise dragging a slider would cancel every run before its preview.
                has_news = step.labels is not None or step.v is not None or step.stage in _LONG
                if has_news or earlier is None or not is_plane:
                    yield Update(step, tuple(gaps))
        assert result is not None
        yield Update(Step.ending_in(result), tuple(gaps))
        return result

    def revise(self, request: Request) -> tuple[Document, Result | None]:
        """The document that the window asks for, and the result to compute it from."""
        last, settings = self.document, request.settings
        if request.is_afresh:
            self.rest()
            if last is not None and not last.edits:
                last = None
        if last is not None and self.controls is not None:
            changes = {
                name: value for name, value in settings if value != getattr(self.controls, name)
            }
            settings = last.settings.replace(**changes)
        asked = self._read_document(request, settings, last.start.model if last else self.model)
        marks = None if self.document is None else self.document.strokes
        if request.read_strokes is not None:
            strokes = request.read_strokes()
            marks = None if strokes is None else Marks.of(strokes)
        if last is None or not last.inputs.has_pixels_of(asked.inputs) or self._is_new_start(marks):
            return self.with_paints(_begin(asked, marks, request.may_guess)), None

        document = replace(
            self._with_strokes(last, marks),
            inputs=_merge(last.inputs, asked.inputs),
            settings=asked.settings,
            names={},  # the window gives each result its names
        )
        if document.start.strokes is not None and len(document.start.strokes.present) < 2:
            document = _begin(asked, marks, request.may_guess)
        document = self.with_paints(document)
        if self.result is not None:
            document = document.keep_numbers(self.result.drawn)
        edits = _digest_of_edits(document)
        same = (one for one in self._recent if _digest_of_edits(one.document) == edits)
        return document, next(same, self.result)

    def _read_document(self, request: Request, settings: Settings, model: Model | None) -> Document:
        version = request.version, settings.channel, model and model.bare
        if request.is_afresh or self._read is None or self._read[0] != version:
            document = request.read_document(settings, model)
            self._read = version, replace(document, inputs=document.inputs.identify())
        document = self._read[1]
        settings = combine_settings(settings, model, {}).replace(channel=document.settings.channel)
        return replace(document, settings=settings)

    def _is_new_start(self, marks: Marks | None) -> bool:
        """Whether these strokes name other regions altogether, so that they correct nothing."""
        document, result = self.document, self.result
        if (
            document is None
            or result is None
            or document.edits
            or document.start.model
            or not marks
        ):
            return False
        return len(marks.present) > 1 and set(marks.present).isdisjoint(result.model.labels)

    def _with_strokes(self, document: Document, marks: Marks | None) -> Document:
        """Strokes that an earlier document had get back the order that they had there."""
        digest = marks.digest if marks else None
        for one in (document, *(result.document for result in reversed(self._recent))):
            if (one.strokes.digest if one.strokes else None) == digest:
                start = (
                    document.start
                    if one.start.kind == document.start.kind != "strokes"
                    else one.start
                )
                return replace(document, start=start, edits=one.edits)
        return document.with_strokes(marks)

    def with_paints(self, document: Document) -> Document:
        paints = [edit for edit in self.paints if edit.marks.shape == document.inputs.shape]
        kept = [edit for edit in document.edits if edit.kind == "stroke" or edit in paints]
        return replace(document, edits=(*kept, *(edit for edit in paints if edit not in kept)))

    def _steps(self, document: Document, earlier: Result | None, stop: threading.Event) -> Steps:
        start = partial(update, document, earlier, self.cache, Workers(stop=stop))
        if document.inputs.fits_in_memory:
            return start(None)
        folder = Path(tempfile.mkdtemp(prefix="fractalseg-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return update_into(folder / "result", start)

    def _keep(self, document: Document, result: Result, controls: Settings) -> None:
        edits, inputs = _digest_of_edits(document), document.inputs
        others = [
            one
            for one in self._recent
            if _digest_of_edits(one.document) != edits and one.document.inputs.has_pixels_of(inputs)
        ]
        room = max(2, HISTORY_BYTES // (6 * math.prod(inputs.shape)))
        self._recent = [*others[-room:], result]
        self.document, self.result, self.controls = document, result, controls


_LONG = ("download", "network", "model", "tiles")  # stages in which even a rerun may be stopped


def _begin(asked: Document, marks: Marks | None, may_guess: bool) -> Document:
    if asked.settings.brightness is not None:  # strokes correct its regions
        return asked.with_strokes(marks)
    if asked.start.model is None and marks and len(marks.present) > 1:
        return replace(asked, start=Start(strokes=marks))
    if asked.start.model is None and marks and not may_guess:
        raise InputError(ONE_LABEL)
    return asked.with_strokes(marks)


def _merge(last: Inputs, read: Inputs) -> Inputs:
    """The inputs that the layers give, with what no layer or control can say as it was."""
    merged = replace(read, tile=last.tile)
    if last.mask is not None and read.mask is None and not last.fits_in_memory:
        merged = replace(merged, mask=last.mask)
    if last.files and not read.files:
        merged = replace(
            merged, files=last.files, series=last.series, layout=last.layout, frames=last.frames
        )
    return merged


def _digest_of_edits(document: Document) -> list[str | None]:
    first = document.start.strokes
    return [first.digest if first else None, *(edit.digest for edit in document.edits)]
