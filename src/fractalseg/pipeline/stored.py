"""Save a document whole, and open it again. A result and a draft hold one in the same files."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from fractalseg.arrays import loaded
from fractalseg.errors import InputError
from fractalseg.images.calibration import Calibration, Clock
from fractalseg.images.marks import Marks
from fractalseg.images.source import Background, Source, assumption, open_source, with_frames
from fractalseg.io import models, record
from fractalseg.io.archives import (
    MAX_DOCUMENT_BYTES,
    ArchiveError,
    array_bytes,
    parse_array,
    read_archive,
    write_archive,
)
from fractalseg.io.array_files import ZarrWriter, open_zarr
from fractalseg.io.results import DOCUMENT, DOCUMENT_IMAGE, DOCUMENT_STORE, blaming
from fractalseg.io.schema import format_4 as schema
from fractalseg.io.schema.format_2 import StoredCalibration, StoredImage
from fractalseg.io.staging import whole_file
from fractalseg.io.text import as_cells, parse_object, parse_points
from fractalseg.notes import NoteKind
from fractalseg.pipeline.document import (
    Check,
    Document,
    Edit,
    Fit,
    Numbering,
    PackedLabels,
    Regions,
    Start,
)
from fractalseg.pipeline.inputs import Inputs, Selection
from fractalseg.pipeline.model import Model
from fractalseg.settings import Settings

_JSON = "document.json"
# An image without a file is saved, unless it lies on disk already and is larger than this.
_MOST_LAZY_BYTES = 1 << 29


class Outputs(NamedTuple):
    """What a result keeps in files of its own, so that its document need not hold it again."""

    first_model: Model
    model: Model
    labels: Any  # before any specks were removed
    confidence: Any


class Opened(NamedTuple):
    document: Document
    regions: Regions | None  # these two are known only for a result
    as_computed: PackedLabels | None


def write_document(
    document: Document,
    folder: Path,
    regions: Regions | None = None,
    as_computed: PackedLabels | None = None,
) -> None:
    """Write a document, and for a result what is needed to go on from its `regions`.

    Each file appears whole. An image that is there already is taken to be this document's.
    """
    archive, start = _Writer(folder, document.inputs.axes), document.start
    is_result, numbering = regions is not None, start.numbering
    stored = schema.StoredDocument(
        inputs=archive.inputs(document.inputs, with_background=not is_result),
        settings=document.settings.model_dump(mode="json"),
        start=start.kind,
        model=None if is_result or start.model is None else archive.model(start.model),
        strokes=archive.marks(start.strokes),
        numbering_regions=archive.marks(numbering and numbering.regions),
        numbering_strokes=archive.marks(numbering and numbering.strokes),
        edits=tuple(
            schema.StoredEdit.model_validate({"kind": kind, "marks": archive.marks(marks)})
            for kind, marks in document.edits
        ),
        names=dict(document.names),
        legend=dict(document.legend),
        check=document.check and archive.check(document.check),
        base=archive.base(document.base) if document.base else None,
        regions=archive.regions(regions) if regions else None,
        labels=as_computed and archive.packed(as_computed),
    )
    with whole_file(folder / DOCUMENT) as staging:
        write_archive(
            {_JSON: stored.model_dump_json(indent=2).encode(), **archive.members}, staging
        )


def read_document(folder: Path, outputs: Outputs | None = None) -> Opened:
    """The document in a folder. That of a result needs the result's `outputs`."""
    file = folder / DOCUMENT
    try:
        members = read_archive(file, _JSON, MAX_DOCUMENT_BYTES)
        content = parse_object(members[_JSON], file)
        record.stored_version(content, file)
        return _Reader(folder, members).open(schema.StoredDocument.model_validate(content), outputs)
    except (ArchiveError, ValidationError) as error:
        cause = record.first_fault(error) if isinstance(error, ValidationError) else error
        raise InputError(
            f"{file} is missing or damaged ({cause}). Restore it, or segment the image again."
        ) from None


def stored_image(inputs: Inputs) -> StoredImage | None:
    if not inputs.files:
        return None
    # A name in a legacy code page has bytes that JSON cannot hold, so they are replaced.
    files = tuple(file.encode(errors="replace").decode() for file in inputs.files)
    return StoredImage(files=files, series=inputs.series, axes=inputs.layout, frames=inputs.frames)


def with_place(inputs: Inputs, image: StoredImage | None) -> Inputs:
    if image is None:
        return inputs
    place = {"files": image.files, "series": image.series, "frames": image.frames}
    return replace(inputs, layout=image.axes, **place)  # type: ignore[arg-type]


class _Writer:
    """Turns each part into its stored form, and collects the members of the archive."""

    def __init__(self, folder: Path, axes: str) -> None:
        self._folder, self._axes = folder, axes
        self.members: dict[str, bytes] = {}

    def inputs(self, inputs: Inputs, *, with_background: bool) -> schema.StoredInputs:
        size, clock, background = inputs.calibration, inputs.clock, inputs.background
        if not inputs.files and inputs.pixels is not None:
            inputs = self._image(inputs, inputs.pixels)
        return schema.StoredInputs(
            image=stored_image(inputs),
            **{name: getattr(inputs, name) for name in _PLAIN_INPUTS},
            picture=None if inputs.picture is None else self._array(inputs.picture),
            calibration=StoredCalibration(**vars(size)) if size else None,
            clock=clock and schema.StoredClock(**clock._asdict()),
            background=self._array(background.planes) if background and with_background else None,
            mask=inputs.mask and self._image_array("mask", inputs.mask.data),
            notes=tuple(
                schema.StoredAssumption(
                    kind=getattr(note, "kind", NoteKind.FILE),
                    text=note,
                    settled_by=getattr(note, "settled_by", ()),
                )
                for note in inputs.notes
            ),
        )

    def marks(self, marks: Marks | None) -> schema.StoredMarks | None:
        if marks is None:
            return None
        steps, labels = np.diff(marks.positions, prepend=0), marks.labels
        return schema.StoredMarks(
            shape=marks.shape, steps=self._array(steps), labels=self._array(labels)
        )

    def model(self, model: Model) -> str:
        name = f"{len(self.members)}/"
        self.members |= {name + k: part for k, part in models.members_of(model.stored()).items()}
        return name

    def check(self, check: Check) -> schema.StoredCheck:
        text = as_cells(check.points).to_csv(index=False)
        points = self._add("csv", text.encode(errors="replace"))
        return schema.StoredCheck(points=points, labels_digest=check.labels_digest)

    def packed(self, labels: PackedLabels) -> schema.StoredPacked:
        return schema.StoredPacked(content=self._add("zlib", labels.content), dtype=labels.dtype)

    def regions(self, regions: Regions) -> schema.StoredRegions:
        return schema.StoredRegions(
            notes=record.stored_notes(regions.notes),
            first_settings=regions.fit.model.settings.model_dump(mode="json"),
            first_notes=record.stored_notes(regions.fit.notes),
            checkpoints={at: self.packed(labels) for at, labels in regions.checkpoints.items()},
        )

    def base(self, base: Regions) -> schema.StoredBase:
        confidence = base.confidence
        return schema.StoredBase(
            **dict(self.regions(base)),
            key=base.key,
            edits=base.edits,
            fit_key=base.fit.key,
            first_model=self.model(base.fit.model),
            model=self.model(base.model) if base.is_corrected else None,
            labels=self._image_array("labels", base.labels),
            confidence=None if confidence is None else self._image_array("confidence", confidence),
        )

    def _image(self, inputs: Inputs, source: Source) -> Inputs:
        """Save the pixels of an image that has no file, and give the inputs that describe them."""
        data, held = source.data, dict(source.pinned)
        layout = "".join(letter for letter in source.axes if letter not in held)
        sides = [
            side for side, letter in zip(data.shape, source.axes, strict=True) if letter in layout
        ]
        is_in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
        is_too_large = math.prod(sides) * data.dtype.itemsize > _MOST_LAZY_BYTES
        file = self._folder / DOCUMENT_IMAGE
        # The caller may have written to the array since it was segmented.
        if not file.exists() and (is_in_memory or not is_too_large) and inputs.is_unchanged():
            pixels = loaded(data[tuple(held.get(letter, slice(None)) for letter in source.axes)])
            if np.ma.is_masked(pixels):
                pixels = np.ma.filled(pixels.astype(float), np.nan)
            with whole_file(file) as staging, staging.open("wb") as opened:
                np.save(opened, np.asarray(pixels), allow_pickle=False)
        return replace(inputs, layout=layout, frames=Inputs.of(source).frames)

    def _image_array(self, name: str, array: Any) -> str:
        """An array that is too large for memory gets a Zarr store beside the archive."""
        if isinstance(array, np.ndarray):
            return self._array(array)
        store = self._folder / DOCUMENT_STORE.format(name)
        if not store.exists():
            axes = self._axes[-len(array.shape) :]
            ZarrWriter.create(store, array.shape, array.dtype, axes, None).copy_from(array)
        return store.name

    def _array(self, array: Any) -> str:
        return self._add("npy", array_bytes(array))

    def _add(self, suffix: str, content: bytes) -> str:
        name = f"{len(self.members)}.{suffix}"
        self.members[name] = content
        return name


class _Reader:
    """The inverse of `_Writer`. What contradicts itself raises an ArchiveError."""

    def __init__(self, folder: Path, members: dict[str, bytes]) -> None:
        self._folder, self._members = folder, members

    def open(self, stored: schema.StoredDocument, outputs: Outputs | None) -> Opened:
        self._shape, self._axes = stored.inputs.shape, stored.inputs.axes
        first = None if stored.model is None else self._model(stored.model)
        inputs, regions = self._inputs(stored.inputs), stored.regions
        if outputs is not None:
            if regions is None or self._shape != tuple(outputs.labels.shape):
                raise ArchiveError("it is not that of this result")
            first = replace(outputs.first_model.bare, settings=Settings(**regions.first_settings))
            inputs = replace(inputs, background=outputs.model.background)
        numbering = None
        if (sample := self._marks(stored.numbering_regions)) is not None:
            numbering = Numbering(sample, self._marks(stored.numbering_strokes))
        edits = ((edit.kind, self._marks(edit.marks)) for edit in stored.edits)
        document = Document(
            inputs,
            Settings(**stored.settings),
            Start(
                first if stored.start == "model" else None, self._marks(stored.strokes), numbering
            ),
            tuple(Edit(kind, marks) for kind, marks in edits if marks is not None),
            stored.names,
            stored.legend,
            self._check(stored.check) if stored.check else None,
            self._base(stored.base) if stored.base else None,
        )
        if outputs is None or regions is None or first is None:
            return Opened(document, None, None)
        model = first if outputs.model is outputs.first_model else outputs.model.bare
        drawn = document.regions_from(
            Fit(first, record.restored_notes(regions.first_notes)),
            model,
            outputs.labels,
            outputs.confidence,
            record.restored_notes(regions.notes),
        )
        drawn = replace(drawn, checkpoints=self._checkpoints(regions))
        return Opened(document, drawn, self._packed(stored.labels) if stored.labels else None)

    def _inputs(self, stored: schema.StoredInputs) -> Inputs:
        size, clock, pixels = stored.calibration, stored.clock, None
        if stored.image is None and (file := self._folder / DOCUMENT_IMAGE).exists():
            with blaming(file):
                is_large = file.stat().st_size > _MOST_LAZY_BYTES
                data = np.load(file, mmap_mode="r" if is_large else None, allow_pickle=False)
            pixels = with_frames(open_source(data, axes=stored.layout), stored.frames)
        inputs = Inputs(
            pixels=pixels,
            **{name: getattr(stored, name) for name in _PLAIN_INPUTS},
            picture=None if stored.picture is None else self._array(stored.picture),
            calibration=Calibration(**size.model_dump()) if size else None,
            clock=Clock(**clock.model_dump()) if clock else None,
            background=Background.of(self._array(stored.background)) if stored.background else None,
            mask=Selection.of(self._image_array(stored.mask), self._shape) if stored.mask else None,
            notes=tuple(
                assumption(note.text, *note.settled_by)
                if note.settled_by
                else record.restored_notes([note])[0]
                for note in stored.notes
            ),
        )
        return with_place(inputs, stored.image)

    def _marks(self, stored: schema.StoredMarks | None) -> Marks | None:
        if stored is None:
            return None
        steps, labels = self._array(stored.steps), self._array(stored.labels)
        is_sound = (
            stored.shape in (self._shape, self._shape[-2:])
            and steps.shape == labels.shape == (steps.size,)
            and {steps.dtype.kind, labels.dtype.kind} <= {"i", "u"}
            and min(steps.min(initial=0), labels.min(initial=0)) >= 0
            and steps.sum(dtype=float) < math.prod(stored.shape)
        )
        if not is_sound:
            raise ArchiveError("its strokes do not fit its image")
        return Marks(stored.shape, steps.cumsum(dtype=np.int64), labels)

    def _base(self, stored: schema.StoredBase) -> Regions:
        first = self._model(stored.first_model)
        return Regions(
            stored.key,
            stored.edits,
            Fit(first, record.restored_notes(stored.first_notes), stored.fit_key),
            first if stored.model is None else self._model(stored.model),
            self._image_array(stored.labels),
            None if stored.confidence is None else self._image_array(stored.confidence),
            record.restored_notes(stored.notes),
            self._checkpoints(stored),
        )

    def _checkpoints(self, stored: schema.StoredRegions) -> dict[int, PackedLabels]:
        return {at: self._packed(labels) for at, labels in stored.checkpoints.items()}

    def _check(self, stored: schema.StoredCheck) -> Check:
        points = parse_points(self._content(stored.points), has_labels=True)
        return Check(points, stored.labels_digest)

    def _model(self, name: str) -> Model:
        self._content(f"{name}model.json")
        own = {k.removeprefix(name): v for k, v in self._members.items() if k.startswith(name)}
        return Model.restored(models.parse_model(own, self._folder / DOCUMENT))

    def _packed(self, stored: schema.StoredPacked) -> PackedLabels:
        return PackedLabels(self._content(stored.content), stored.dtype)

    def _image_array(self, name: str) -> Any:
        if not name.endswith(".zarr"):
            return self._array(name)
        with blaming(store := self._folder / Path(name).name):
            return open_zarr(store, self._axes, self._shape, may_be_one_plane=True)

    def _array(self, name: str) -> Any:
        return parse_array(self._content(name))

    def _content(self, name: str) -> bytes:
        if name not in self._members:
            raise ArchiveError(f"it holds no {name}")
        return self._members[name]


# The fields that `Inputs` and `StoredInputs` hold in the same form.
_PLAIN_INPUTS = (
    *("layout", "frames", "digest", "shape", "axes"),
    *("channel", "channel_names", "bar_top", "tile"),
)
