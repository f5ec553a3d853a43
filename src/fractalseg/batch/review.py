"""What a person needs to review the results of a folder. Nothing is segmented for it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from fractalseg.arrays import Array
from fractalseg.errors import InputError
from fractalseg.io.folder_index import Index, Listing
from fractalseg.io.gathered import summarise
from fractalseg.io.record import read_record
from fractalseg.io.results import read_first_plane, read_thumbnail
from fractalseg.io.review_marks import Mark, marks_among
from fractalseg.notes import NoteKind
from fractalseg.report.overview import painted, stride_for

_LEAST_MOVE = 0.0005  # of the area; a smaller change does not show in a per cent with one decimal


class Region(NamedTuple):
    name: str
    fraction: float  # of a time-lapse, the mean over its frames


class Review(NamedTuple):
    """One image of a folder."""

    folder: Path
    image: str
    regions: Mapping[int, Region] = {}  # by label
    warnings: tuple[str, ...] = ()
    doubt: float = 0.0  # the share of pixels whose label is unsure
    is_corrected: bool = False
    mark: Mark | None = None
    failure: str | None = None  # why the last run gave no result for it

    @property
    def urgency(self) -> tuple[bool, bool, bool, float]:
        """A sort key. It is highest for a failure, and lowest for what a person has decided."""
        is_decided = self.is_corrected or (self.mark is not None and self.mark.state != "changed")
        return self.failure is not None, not is_decided, bool(self.warnings), self.doubt


class Move(NamedTuple):
    """The region of an image whose share has changed most."""

    folder: Path
    image: str
    region: str
    before: float
    after: float

    def __str__(self) -> str:
        return f"{self.image}: {self.region} from {self.before:.1%} to {self.after:.1%}"


def read_reviews(out: Path, index: Index | None = None) -> list[Review]:
    """The results in `out`, the most doubtful first."""
    index = index or Index.of(out)
    marks = marks_among(out, index.results)
    reviews = [
        _review(out / name, listing, marks.get(name))
        for name, listing in index.results.items()
        if listing.image
    ]
    return sorted(reviews, key=lambda review: review.urgency, reverse=True)


def find_moves(before: Iterable[Review], after: Iterable[Review]) -> list[Move]:
    """The images whose numbers differ between two states of a folder, the largest change first."""
    earlier, moves = {review.folder: review.regions for review in before}, []
    for review in (review for review in after if earlier.get(review.folder)):
        then, absent = earlier[review.folder], Region("", 0.0)
        pairs = {
            k: (then.get(k, absent), review.regions.get(k, absent))
            for k in {*then, *review.regions}
        }
        # Two regions move alike, and the smaller is the one that it matters to.
        label = max(
            pairs,
            key=lambda k: (
                round(abs(pairs[k][0].fraction - pairs[k][1].fraction), 6),
                -pairs[k][0].fraction,
            ),
        )
        old, new = pairs[label]
        if abs(old.fraction - new.fraction) >= _LEAST_MOVE:
            name = new.name or old.name or f"region {label}"
            moves.append(Move(review.folder, review.image, name, old.fraction, new.fraction))
    return sorted(moves, key=lambda move: abs(move.before - move.after), reverse=True)


def draw_picture(folder: Path, side: int) -> Array | None:
    """The first plane with its outlines as RGB, at most `side` pixels across; or None."""
    with suppress(InputError):  # a damaged result says so when it is opened
        if (grey := read_thumbnail(folder)) is not None:
            record = read_record(folder)
            labels = read_first_plane(folder, "labels", record, stride_for(record.shape))
            step = -(-max(grey.shape) // side)
            small = np.asarray(Image.fromarray(grey).reduce(step))
            return painted(small, labels[::step, ::step], fill=0.15)
    return None


def _review(folder: Path, listing: Listing, mark: Mark | None) -> Review:
    if listing.summary is None:
        with suppress(InputError):  # as above
            summarise(folder, listing)
    shares: dict[int, list[float]] = {}
    names = {}
    for row in listing.summary or ():
        label = int(float(row["label"]))
        shares.setdefault(label, []).append(float(row.get("fraction") or 0))
        names[label] = row.get("name", "").removeprefix("'")
    return Review(
        folder,
        str(listing.image),
        {label: Region(names[label], sum(own) / len(own)) for label, own in shares.items()},
        tuple(text for kind, text in listing.notes if kind == NoteKind.DOUBT),
        listing.doubt,
        listing.corrected is not None,
        mark,
    )
