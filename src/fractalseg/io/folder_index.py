"""What is known of each result in a batch's output folder, without opening it again.

A result belongs to a batch if its settings.json has an `origin`, which names its image. The index
is a file there that only saves time: an entry counts while its result's files have the sizes and
times that they had, and is otherwise read anew.
"""

import json
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from fractalseg import __version__
from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.paths import is_litter, natural_key
from fractalseg.io.staging import finish_replacing

FILE_NAME = "folder.index.json"
REGIONS_FILE = "regions.csv"
CORRECTED = "corrected"  # in an origin: when the user first saved a result over the batch's own


@dataclass
class Listing:
    """One result."""

    stamp: str
    image: str | None = None  # its name in the batch; None if no batch made it, or it is damaged
    content: str | None = None  # a hash of the image's files
    corrected: str | None = None  # the time, if it is a correction
    files: list[str] = field(default_factory=list)
    series: int | None = None
    started_from: str | None = None
    notes: list[list[str]] = field(default_factory=list)  # the kind and the text of each
    doubt: float = 0.0  # the share of pixels whose label is unsure
    labels_digest: str | None = None  # known once it was needed for a mark
    confirmed: str | None = None  # what a batch has found it to be the result of
    # The rest is filled in when the tables are gathered.
    summary: list[dict[str, str]] | None = None
    amplitudes: list[list[float]] = field(default_factory=list)  # log₂, as (label, octave)
    headers: dict[str, str] = field(default_factory=dict)  # of its own tables
    spans: dict[str, list[int]] = field(default_factory=dict)  # of its bytes in the gathered ones


@dataclass
class Index:
    results: dict[str, Listing]  # by the name of their folder, in the order of those
    tables: dict[
        str, list[str]
    ]  # the stamp and the header of each gathered table as it was written

    @classmethod
    def of(cls, out: Path, staged: Mapping[str, Path] | None = None) -> Self:
        """The results in `out` as they are now.

        `staged` maps the name of a result's folder to the one that is about to replace it.
        """
        finish_replacing(out)
        known, tables, results = {}, {}, {}
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            stored = json.loads((out / FILE_NAME).read_bytes())
            if stored["version"] == __version__:
                known = {name: Listing(**listing) for name, listing in stored["results"].items()}
                tables = dict(stored["tables"])
        names = os.listdir(out) if out.is_dir() else []  # noqa: PTH208 (many times quicker)
        for name in sorted((name for name in names if not is_litter(name)), key=natural_key):
            folder = (staged or {}).get(name) or os.path.join(out, name)  # noqa: PTH118
            if (stamp := stamp_of(folder)) is not None:
                is_known = name in known and known[name].stamp == stamp
                results[name] = known[name] if is_known else _read_listing(Path(folder), stamp)
        return cls(results, tables)

    def to_bytes(self) -> bytes:
        results = {name: vars(listing) for name, listing in self.results.items()}
        return json.dumps(
            {"version": __version__, "tables": self.tables, "results": results}
        ).encode()


def stamp_of(folder: str | Path) -> str | None:
    """A value that changes with any file of a result. None if the folder holds no result."""
    try:
        with os.scandir(folder) as entries:
            files = {entry.name: entry.stat() for entry in entries if not is_litter(entry.name)}
    except OSError:
        return None
    if record.FILE_NAME not in files or REGIONS_FILE not in files:
        return None
    facts = sorted((name, s.st_size, s.st_mtime_ns, s.st_ino) for name, s in files.items())
    return f"{zlib.crc32(ascii(facts).encode()):08x}"


def is_result(folder: Path) -> bool:
    return (folder / record.FILE_NAME).is_file() and (folder / REGIONS_FILE).is_file()


def origin_of(folder: Path) -> dict[str, Any]:
    """What a batch recorded of a result. Empty if no batch made it, or if it cannot be read."""
    with suppress(InputError):
        return record.read_record(folder).origin or {}
    return {}


def _read_listing(folder: Path, stamp: str) -> Listing:
    try:
        stored = record.read_record(folder)
    except InputError:
        return Listing(stamp)
    origin, image = stored.origin or {}, stored.image
    return Listing(
        stamp,
        origin.get("image"),
        origin.get("content"),
        origin.get(CORRECTED),
        list(image.files) if image else [],
        image.series if image else None,
        stored.started_from,
        [[note.kind, note.text] for note in stored.notes],
        stored.doubt,
    )
