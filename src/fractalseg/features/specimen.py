"""What part of a picture is not the specimen."""

from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Mask
from fractalseg.features.stamps import stamps
from fractalseg.features.surround import dark_surround
from fractalseg.images.data_bars import data_bar_top
from fractalseg.notes import Note, NoteKind


class Margins(NamedTuple):
    outside: Mask  # gets no label
    unreliable: Mask  # that, and a rim which is labelled as the texture beside it
    note: Note


def not_specimen(image: Floats) -> Margins | None:
    """The pixels of a data bar, stamps and a dark surround."""
    outside, unreliable = np.zeros((2, *image.shape), bool)
    found = []
    # A data bar that the file states is missing already.
    image = image[: len(image) - int(np.argmax(~np.isnan(image[::-1, ::8]).all(axis=1)))]
    with np.errstate(all="ignore"):
        if (top := data_bar_top(image)) is not None:
            outside[top:], image = True, image[:top]
            found.append(f"the data bar from row {top}")
        if (surround := dark_surround(image)) is not None:
            outside[: len(image)], unreliable[: len(image)] = surround
            found.append("the dark surround")
        if boxes := stamps(image):
            for box in boxes:
                outside[box] = True
            found.append("a scale bar or text")
    return Margins(outside, unreliable | outside, left_out_note(found)) if found else None


def left_out_note(things: list[str]) -> Note:
    text = (
        f"Left out and labelled 0, as not the specimen: {' and '.join(things)}. To keep all, turn "
        "off Specimen only (specimen_only)."
    )
    return Note(NoteKind.LEFT_OUT, text)
