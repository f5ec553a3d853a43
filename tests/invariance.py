"""What a user may do to a result, and the result that the same requests give from nothing.

Every way of going on from a result is checked against this, as scikit-learn runs one set of checks
over all its estimators. The requests are kept here as plain values, apart from any document.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fractalseg as fs
from fractalseg.compute.generators import last
from fractalseg.images.marks import Marks
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.document import Edit
from fractalseg.pipeline.update import update

STEPS = ("rename", "rescale", "split", "stroke", "erase", "paint", "smooth")
# Each step is taken on a result that has something to lose.
OPENING = ("stroke", "paint", "stroke", "stroke")
OPTIONS = {"plane": {}, "volume": {"z_spacing": 1.5}, "tiles": {"tile": 256}}
SHAPE = (96, 272)


@cache
def image_of(kind):
    def plane(seed):
        return fs.synthesize(SHAPE, (0.3, 0.6), 1, "blobs", seed=seed)[0]

    return np.stack([plane(3), plane(4)]) if kind == "volume" else plane(3)


@dataclass(frozen=True)
class Asked:
    kind: str
    names: tuple = ()
    pixel_size: float = 0.5
    split: tuple = ()
    lam: object = "auto"
    edits: tuple = ()  # (stroke or paint, label, place)
    count: int = 0  # of the steps so far, which gives each its own place and value

    def after(self, step):
        asked, count = replace(self, count=self.count + 1), self.count
        if step == "rename":
            return replace(asked, names=(*self.names, (1 + count % 2, f"name {count}")))
        if step == "rescale":
            return replace(asked, pixel_size=self.pixel_size / 1.5)
        if step == "split":
            return replace(asked, split=() if self.split else (2,))
        if step == "smooth":
            return replace(asked, lam=0.5 + count / 4)
        if step == "erase":  # the middle one, so that some strokes stay before it and some after
            strokes = [edit for edit in self.edits if edit[0] == "stroke"]
            erased = strokes[len(strokes) // 2 :][:1]
            return replace(asked, edits=tuple(edit for edit in self.edits if edit not in erased))
        return replace(asked, edits=(*self.edits, (step, 1 + count % 2, count)))

    def pixels(self, edit):
        """An array with just this edit. The places of two edits never overlap."""
        kind, label, place = edit
        pixels = np.zeros(image_of(self.kind).shape, np.uint8)
        row, column = 8 + 22 * (place % 4), 240 - 40 * (place // 4 + place % 4) % 240
        plane = pixels[place % len(pixels)] if pixels.ndim == 3 else pixels
        # Paint is never all of one label, so that it changes the regions whatever they are.
        plane[row : row + 6, column : column + 30] = label
        if kind == "paint":
            plane[row : row + 3, column : column + 30] = 3 - label
        return pixels

    @property
    def strokes(self):
        blank = np.zeros(image_of(self.kind).shape, np.uint8)
        return sum((self.pixels(edit) for edit in self.edits if edit[0] == "stroke"), blank)

    @property
    def keywords(self):
        scales = {"pixel_size": self.pixel_size, **OPTIONS[self.kind]}
        return {"split": self.split, "lam": self.lam, "maps": False, **scales}


def sequence(seed, length):
    return np.random.default_rng(seed).choice(STEPS, length).tolist()


def paint_on(labels, asked):
    """The labels with the newest paint of `asked`."""
    pixels = asked.pixels(asked.edits[-1])
    return np.where(pixels > 0, pixels, labels)


_FROM_NOTHING = {}


def assert_as_from_nothing(result, asked):
    """Paint counts only where it changed a pixel."""
    paints = iter(result.document.paints)
    edits = []
    for edit in asked.edits:
        marks = Marks.of(asked.pixels(edit))
        if edit[0] == "paint":
            changed = next(paints).marks
            assert len(marks.shared_with(changed)) == len(changed) > 0
            marks = changed
        edits.append(Edit(edit[0], marks))
    key = replace(asked, count=0), tuple(edit.digest for edit in edits)
    if key not in _FROM_NOTHING:
        document = make_document(image_of(asked.kind), names=dict(asked.names), **asked.keywords)
        _FROM_NOTHING[key] = last(update(replace(document, edits=tuple(edits)))).result
    wanted = _FROM_NOTHING[key]

    for name in ("labels", "confidence"):
        assert_array_equal(np.asarray(getattr(result, name)), getattr(wanted, name), name)
    for name in ("regions", "objects", "scaling"):
        assert_frame_equal(getattr(result, name), getattr(wanted, name), obj=name)
    for name in ("notes", "names", "axes", "calibration", "started_from"):
        assert getattr(result, name) == getattr(wanted, name), name
    assert result.settings.replace(alpha=1) == wanted.settings.replace(alpha=1)
    assert (
        result.model.stored().classifier.model_dump()
        == wanted.model.stored().classifier.model_dump()
    )
    strokes = 0 * asked.strokes if result.strokes is None else np.asarray(result.strokes)
    assert_array_equal(strokes, asked.strokes)
    for edit in edits:
        assert_array_equal(edit.marks.values_in(result.labels), edit.marks.labels)
