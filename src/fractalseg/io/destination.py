"""Where a result may be written, and what it may replace.

A result is written into a hidden folder, which then takes the place of its destination. One that
is saved over a batch's result of the same image is a correction: it takes that result's place in
the gathered tables too, and no later run of the batch replaces it.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.folder_index import CORRECTED, REGIONS_FILE, origin_of
from fractalseg.io.gathered import SUMMARY_FILE, gathering, is_gathered
from fractalseg.io.paths import full_path
from fractalseg.io.results import OWN_FILES, explaining
from fractalseg.io.staging import claimed, whole_folder

_SYSTEM_FILES = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory")


@contextmanager
def staged(folder: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder that becomes `folder` if the block succeeds.

    If it replaces a batch's result, the batch's gathered tables are updated with it.
    """
    target = full_path(folder).resolve()
    with (
        explaining(folder),
        claimed(target),
        ExitStack() as tables,
        replacing(target, overwrite=overwrite) as staging,
    ):
        yield staging
        if origin_of(target) and (staging / record.FILE_NAME).exists():
            _mark_if_corrected(staging, target)
            if is_gathered(target.parent / REGIONS_FILE):
                tables.enter_context(gathering(target.parent, {target.name: staging}))


@contextmanager
def replacing(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """As `staged`, for a caller that has claimed `target` already and gathers any tables itself."""
    _require_replaceable(target, overwrite)
    earlier = {entry.name: _version(entry) for entry in target.glob("*")}

    def is_replaced(entry: Path) -> bool:
        """A file that the user adds or saves again during the run is kept, whatever its name."""
        return is_system_file(entry.name) or earlier.get(entry.name) == _version(entry)

    with whole_folder(target, is_replaced) as staging:
        yield staging


def _mark_if_corrected(staging: Path, target: Path) -> None:
    """If the new result is of the same image as the batch's, give it that origin, as corrected."""
    old, new = record.read_record(target), record.read_record(staging)
    places = [image and (image.files, image.series) for image in (old.image, new.image)]
    has_same_pixels = old.shape == new.shape and old.image_digest in (None, new.image_digest)
    if has_same_pixels or (new.image is not None and places[0] == places[1]):
        origin = {CORRECTED: datetime.now(UTC).isoformat(), **(old.origin or {})}
        record.write_record(new.model_copy(update={"origin": origin}), staging)


def _version(entry: Path) -> tuple[int, int]:
    status = entry.lstat()
    return status.st_mtime_ns, status.st_size


def is_system_file(name: str) -> bool:
    """Whether a file manager made this file. A folder with nothing else in it counts as empty."""
    return name in _SYSTEM_FILES or name.startswith("._")


def _require_replaceable(target: Path, overwrite: bool) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError(f"{target} is a file. Give the name of a new folder.")
    names = {entry.name for entry in target.iterdir() if not is_system_file(entry.name)}
    foreign = names - OWN_FILES
    if SUMMARY_FILE in names and not is_gathered(target / SUMMARY_FILE):
        foreign.add(SUMMARY_FILE)
    if foreign or (names and record.FILE_NAME not in names):
        raise InputError(
            f"{target} holds files that are not a result's, such as "
            f"{min(foreign or names)}. Give the name of a new folder."
        )
    if names and not overwrite:
        raise InputError(f"{target} already holds a result. Overwrite it, or choose another.")
