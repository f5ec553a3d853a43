"""Which files a batch takes, and which folder each result gets."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from fractalseg.batch.patterns import ALL_FRAMES, SERIES, Pattern, value_key
from fractalseg.errors import InputError
from fractalseg.io import record
from fractalseg.io.destination import is_system_file
from fractalseg.io.folder_index import Index, Listing, is_result, origin_of
from fractalseg.io.formats import hdf5
from fractalseg.io.frame_names import find_time_token, group_frames
from fractalseg.io.gathered import GATHERED
from fractalseg.io.paths import full_path
from fractalseg.io.reading import (
    find_images,
    is_image,
    list_series,
    read_image,
    refusal,
)

# These formats and Zarr are the "plain" images. They have the first choice of a result's folder,
# and a file beside them that cannot be read is skipped. Batches of the first release, which read
# nothing else, then resume with the same folders and without new failures.
_PLAIN = (".tif", ".tiff", ".btf", ".tf8", ".png", ".jpg", ".jpeg", ".jpe", ".bmp", ".npy")
# A plate reader saves a small copy beside each image, and may put an identifier after both names.
_THUMBNAIL = re.compile(r"(_thumb(?:nail)?)?_?(?:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})?$")
MASK_PREFIX = "folder.mask-"  # of a mask that was drawn in the window, and saved with the results
_NAME_BYTES = 200  # file systems allow 255, and a number may be added


class Entry(NamedTuple):
    """An image, its name below the folder that was given, and where its result goes."""

    path: Path
    name: str
    folder: Path
    series: int | None = None  # which image it is, in a file that holds several
    files: tuple[Path, ...] = ()  # all that hold its pixels, if that is not just `path`
    is_sequence: bool = False  # each of the files is a frame

    @property
    def image(self) -> Path | list[Path]:
        return list(self.files) if self.is_sequence else self.path


def plan(
    paths: Iterable[Path],
    out: Path,
    *,
    as_sequences: bool = False,
    pattern: str | None = None,
    tell: Callable[[str], object] = lambda note: None,
) -> list[Entry]:
    """Every image under `paths`, each with a folder of its own in `out`.

    With a `pattern`, files that differ only in its {time} are one time-lapse. `tell` is given a
    sentence about each side file that is skipped.
    """
    paths = [full_path(given) for given in paths]
    found = {path: name for given in paths for path, name in _images(given)}
    for path, reason in _side_files([path for path in found if path not in paths]):
        tell(f"{found.pop(path)} is skipped. {reason}")
    if thumbnails := _thumbnails(found, paths):
        tell(f"Thumbnails are skipped: {found[thumbnails[0]]}, and {len(thumbnails)} in all.")
        for path in thumbnails:
            del found[path]
    if not found:
        raise InputError("No images were found. Give image or movie files, or their folder.")
    names = _distinct(found)
    if pattern is not None:
        entries = list(_sequences_by_pattern(names, Pattern(pattern), tell))
    elif as_sequences:
        entries = list(_sequences(names, paths, out))
    else:
        entries = list(_series(names))
    return _with_folders(entries, full_path(out))


def content_of(entry: Entry) -> str:
    """A hash of all the files that hold an image's pixels."""
    hashes = [fingerprint(file) for file in entry.files or [entry.path]]
    if len(hashes) == 1:
        return hashes[0]
    return hashlib.sha256(" ".join(hashes).encode()).hexdigest()[:16]


def stamp_of_files(entry: Entry) -> str:
    """As `content_of`, but from what the file system says of the files, without reading them."""
    facts: list[object] = []
    for file in entry.files or [entry.path]:
        with suppress(OSError, InputError):  # the error is reported when the file is segmented
            status = file.stat()
            facts += [str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
            if file.is_dir():
                facts.append(fingerprint(file))
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def fingerprint(path: Path) -> str:
    """A hash of a file's bytes, or of the names, sizes and times of a Zarr folder's files."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        stats = [(f.relative_to(path), f.stat()) for f in sorted(path.rglob("*")) if f.is_file()]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check that you may.") from error
    listing = [(name.as_posix(), stat.st_size, int(stat.st_mtime)) for name, stat in stats]
    return hashlib.sha256(ascii(listing).encode()).hexdigest()[:16]


def _with_folders(entries: list[Entry], out: Path) -> list[Entry]:
    """Give each image the folder of its earlier result, or else a new one.

    An image's name depends on which folders were given, so it is known by its path first. One that
    was renamed or moved is known by its content.
    """
    results = {name: one for name, one in Index.of(out).results.items() if one.image}
    # Of two results of one image, a correction is the one that counts.
    ranked = sorted(
        results, key=lambda name: (not results[name].corrected, len(name)), reverse=True
    )
    by_path = {(*results[name].files, results[name].series): name for name in ranked}
    by_name = {results[name].image: name for name in ranked}
    folders: dict[int, str] = {}
    taken = {f"{name}.csv" for name in GATHERED}

    def assign(number: int, folder: str | None) -> bool:
        is_free = folder is not None and number not in folders and folder.casefold() not in taken
        if folder is not None and is_free:
            folders[number] = folder
            taken.add(folder.casefold())
        return is_free

    for number, entry in enumerate(entries):
        files = entry.files if entry.is_sequence else [entry.path]
        if assign(number, by_path.get((*map(str, files), entry.series))):
            earlier = str(results[folders[number]].image)
            if earlier.endswith(f"/{entry.name}"):  # the longer name tells it from other images
                entries[number] = entry._replace(name=earlier)
    for number, entry in enumerate(entries):
        assign(number, by_name.get(entry.name))
    new = [number for number in range(len(entries)) if number not in folders]
    left = {
        (listing.content, listing.series): name
        for name, listing in (results.items() if new else ())
        if name.casefold() not in taken and _is_orphan(listing)
    }
    for number in sorted(new, key=lambda k: not _is_plain(entries[k].path)):
        entry = entries[number]
        with suppress(InputError):  # the error is reported when the file is segmented
            if left and assign(number, left.get((content_of(entry), entry.series))):
                continue
        for folder in _candidates(entry.name):
            if _is_for(out / folder, entry.name) and assign(number, folder):
                break
    return [entry._replace(folder=out / folders[number]) for number, entry in enumerate(entries)]


def _is_orphan(listing: Listing) -> bool:
    return bool(listing.files) and not Path(listing.files[0]).exists()


def _images(given: Path) -> Iterator[tuple[Path, str]]:
    if not given.is_dir() or is_image(given):
        yield given, _printable(given.name)
        return
    for path in find_images(given):
        # Results, masks and a study's figure are images too, and `out` is often inside the folder.
        is_figure = path.name == "figure.png" and path.with_name("conditions.csv").exists()
        is_ours = is_figure or path.name.startswith(MASK_PREFIX)
        if not is_ours and (path.parent == given or not is_result(path.parent)):
            yield path, _printable(path.relative_to(given).as_posix())


def _is_plain(path: Path) -> bool:
    return path.suffix.lower() in _PLAIN or path.is_dir()


def _side_files(paths: list[Path]) -> Iterator[tuple[Path, str]]:
    """The files that only accompany a folder's plain images, each with the reason to skip it.

    These are files of formats that are not read, HDF5 files that hold no image or that ilastik
    has made from one, and any other file that has an image's name and cannot be opened.
    """
    stems = {(path.parent, path.stem.casefold()) for path in paths if _is_plain(path)}
    for path in (path for path in paths if stems and not _is_plain(path)):
        name, is_hdf5 = path.name.casefold(), path.suffix.lower() in hdf5.SUFFIXES
        starts = [name[: end.start()] for end in re.finditer(r"[\W_]", name)]
        is_namesake = any((path.parent, start) in stems for start in starts)
        if is_hdf5 and is_namesake:
            yield path, "It belongs to an image beside it. To segment it too, give it by name."
        elif is_hdf5 or is_namesake or refusal(path):
            try:
                read_image(path)
            except InputError as error:
                yield path, str(error).removeprefix(f"Cannot read {path}. ")


def _thumbnails(found: Iterable[Path], given: list[Path]) -> list[Path]:
    """The files, of those that were not given by name, that are small copies of another."""
    originals, copies = set(), {}
    for path in found:
        stem, mark, *_ = _THUMBNAIL.split(path.stem.casefold(), maxsplit=1)
        if not mark:
            originals.add((path.parent, stem))
        elif path not in given:
            copies[path] = path.parent, stem
    return [path for path, original in copies.items() if original in originals]


def _series(names: dict[Path, str]) -> Iterator[Entry]:
    """An entry for each image in each file. The files of one OME set count once."""
    seen: set[Path] = set()
    for path, name in names.items():
        if path in seen:
            continue
        found = []
        with suppress(InputError):  # the error is reported when the file is segmented
            found = list_series(path)
        if path.suffix.lower() not in hdf5.SUFFIXES:  # a linked file may hold other images too
            seen.update(file for series in found for file in series.files)
        if len(images := [series for series in found if not series.is_extra]) < 2:
            yield Entry(path, name, Path(), files=images[0].files if images else ())
            continue
        titles = Counter(series.name for series in found)
        for number, (_, title, files, is_extra) in enumerate(found):
            if is_extra:
                continue
            if number and (not title or titles[title] > 1):
                title = f"{title or 'series'} {number}"
            yield Entry(
                path,
                _printable(f"{name}{SERIES}{title}") if title else name,
                Path(),
                number,
                files,
            )


def _sequences(names: dict[Path, str], given: list[Path], out: Path) -> Iterator[Entry]:
    """Entries in which numbered files are the frames of one time-lapse.

    All files that were given one by one form a single time-lapse. Those found in a folder are
    grouped by their names.
    """
    loose = [path for path in given if path in names]
    groups = [loose, *group_frames(path for path in names if path not in loose)]
    kinds = Counter(_without_numbers(names[files[0]]) for files in groups if files)
    for files in filter(None, groups):
        name = names[files[0]]
        if len(files) == 1:
            yield from _series({files[0]: name})
            continue
        by_last_number = re.sub(r"\d+(?=\D*\.[^.]*$)", ALL_FRAMES, name, count=1)
        # Earlier releases always named a time-lapse by its last number, and their batches resume.
        earlier = origin_of(out / next(_candidates(by_last_number))).get("image")
        resumes = earlier == by_last_number and kinds[_without_numbers(name)] == 1
        time = find_time_token([names[file] for file in files])
        if time is None or resumes:
            name = by_last_number
        else:
            number = re.sub(r"\d(.*\d)?", ALL_FRAMES, time.text)
            name = name[: time.start] + number + name[time.end :]
        yield Entry(files[0], name, Path(), None, tuple(files), is_sequence=True)


def _without_numbers(name: str) -> tuple[str, str]:
    folder, _, file = name.rpartition("/")
    return folder, re.sub(r"\d+", "0", file)


def _sequences_by_pattern(
    names: dict[Path, str], pattern: Pattern, tell: Callable[[str], object]
) -> Iterator[Entry]:
    """Entries in which the files that differ only in the pattern's {time} are one time-lapse."""
    if "time" not in pattern.fields:
        raise InputError(f"The pattern {pattern.text} needs {{time}}, to order the frames.")
    groups: dict[tuple[str, ...], dict[str, Path]] = defaultdict(dict)
    titles, unmatched = {}, []
    for path, name in names.items():
        parts = pattern.read(name)
        if parts is None or parts.time_span is None:
            unmatched.append(path)
            continue
        time = parts.fields.pop("time")
        outer_folders = name.split("/")[: -1 - pattern.text.replace("\\", "/").count("/")]
        frames = groups[*outer_folders, *parts.fields.values()]
        if time in frames:
            raise InputError(
                f"The pattern {pattern.text} reads {names[frames[time]]} and {name} as the same "
                "frame. Add what tells them apart, such as {well} or {field}."
            )
        frames[time] = path
        titles[path] = name[: parts.time_span[0]] + ALL_FRAMES + name[parts.time_span[1] :]
    if not groups:
        raise InputError(f"The pattern {pattern.text} matches no name, such as {name}.")
    for path in unmatched:
        tell(f"{names[path]} does not match the pattern, so it is segmented alone.")
        yield from _series({path: names[path]})
    for frames in groups.values():
        files = tuple(frames[time] for time in sorted(frames, key=value_key))
        if len(files) == 1:
            yield from _series({files[0]: names[files[0]]})
        else:
            yield Entry(files[0], titles[files[0]], Path(), None, files, is_sequence=True)


def _distinct(names: dict[Path, str]) -> dict[Path, str]:
    """Put as many of their parent folders before equal names as it takes to tell them apart."""
    for _ in range(max(len(path.parts) for path in names)):
        counts = Counter(names.values())
        names = {
            path: _printable("/".join(path.parts[1:][-name.count("/") - 2 :]))
            if counts[name] > 1
            else name
            for path, name in names.items()
        }
    return names


def _printable(name: str) -> str:
    """Escape the bytes of a name in a legacy code page, which files and terminals would refuse."""
    return name.encode(errors="backslashreplace").decode()


def _candidates(name: str) -> Iterator[str]:
    """Names for the folder of an image's result, the plainest first."""
    name, _, title = name.partition(SERIES)
    flat = name.replace("/", "_").replace("\\", "_")
    flat = flat.encode()[-_NAME_BYTES:].decode(errors="ignore")
    stem, suffix = Path(flat).stem, Path(flat).suffix[1:]
    stem = stem.removesuffix(".ome").strip(". ") or "image"
    if title:
        stem += "_" + re.sub(r"[^\w-]+", "_", title, flags=re.ASCII)[:40]
    yield stem
    yield f"{stem}_{suffix}"
    yield from (f"{stem}_{suffix}_{number}" for number in count(2))


def _is_for(folder: Path, name: str) -> bool:
    """Whether `folder` is free, or holds the result of this image from an earlier run."""
    if not folder.exists():
        return True
    if (folder / record.FILE_NAME).exists():
        return origin_of(folder).get("image") in (name, None)
    return folder.is_dir() and all(is_system_file(entry.name) for entry in folder.iterdir())
