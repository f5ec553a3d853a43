"""What a person needs to choose which results of a folder to look at."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Array
from fractalseg.batch.folders import Outcome
from fractalseg.errors import InputError
from fractalseg.io.record import read_record
from fractalseg.io.results import read_first_plane, read_thumbnail
from fractalseg.notes import NoteKind
from fractalseg.report.overview import painted, stride_for

_SURE = 0.65  # the confidence under which a pixel counts as doubtful


class Review(NamedTuple):
    outcome: Outcome
    doubt: float = 0.0  # the share of doubtful pixels in the first plane
    picture: Array | None = None  # that plane under its regions, as RGB

    @property
    def urgency(self) -> tuple[bool, bool, bool, float]:
        """A sort key, which is highest for a failure and lowest for a corrected result."""
        status, kinds = (
            self.outcome.status,
            [getattr(m, "kind", None) for m in self.outcome.messages],
        )
        return status == "failed", status != "corrected", NoteKind.DOUBT in kinds, self.doubt


def review(outcome: Outcome) -> Review:
    """Read the doubt and the picture from a saved result. One that cannot be read gets neither."""
    folder = outcome.entry.folder
    with suppress(InputError):
        if outcome.status != "failed" and (grey := read_thumbnail(folder)) is not None:
            record, doubt = read_record(folder), 0.0
            labels = read_first_plane(folder, "labels", record, stride_for(record.shape))
            if "confidence" in record.arrays and labels.any():
                confidence = read_first_plane(
                    folder, "confidence", record, stride_for(record.shape)
                )
                doubt = float(np.mean(confidence[labels > 0] < _SURE))
            return Review(outcome, doubt, painted(grey[::4, ::4], labels[::4, ::4]))
    return Review(outcome)
