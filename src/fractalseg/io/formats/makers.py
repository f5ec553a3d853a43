"""What the makers of microscopes write into a TIFF's tags, or into a file beside the picture.

A field that is missing or is not a number becomes NaN, so that it is not used.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from fractalseg.io.formats.metadata import Metadata, number
from fractalseg.io.text import decoded

OLYMPUS_TAG = 33560
_FEI_TAGS, _THERMO_TAG, _ZEISS_TAG, _TESCAN_TAG = (34682, 34680), 34683, 34118, 50431
_GATAN_TAGS = (65003, 65009, 65010)  # the unit, the width and the height
_ZEISS_WIDTH = 1024  # the pixel size in Zeiss's untitled fields is that of a picture this wide
_SIDE_FILE_BYTES = 1 << 20
_NUMBER = r"([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"


def stated_in_tags(page: Any) -> Iterator[Metadata]:
    """What each maker's tag on this page states."""
    value, height = page.tags.valueof, page.imagelength
    for tag in _FEI_TAGS:
        if isinstance(value(tag), dict):
            yield _fei(value(tag), height)
    if _THERMO_TAG in page.tags:
        yield _thermo(str(value(_THERMO_TAG)), height)
    if isinstance(value(_ZEISS_TAG), dict):
        yield _zeiss(value(_ZEISS_TAG), page.imagewidth)
    if isinstance(header := value(_TESCAN_TAG), str | bytes):
        yield _tescan(header if isinstance(header, str) else header.decode("latin-1"), height)
    if "<EosMode>eosTEM<" in page.description:
        yield _jeol_tem(page)
    if isinstance(fields := value(OLYMPUS_TAG), dict):
        yield _stated("Olympus's tags", fields.get("pixelsizex"), fields.get("pixelsizey"))
    if all(tag in page.tags for tag in _GATAN_TAGS):
        unit, x, y = map(value, _GATAN_TAGS)
        yield _stated("Gatan's tags", x, y, str(unit))
    if page.is_metaseries and (fields := page.parent.metaseries_metadata):
        yield _metaxpress(fields.get("PlaneInfo", {}))
    if page.is_stk and (fields := page.parent.stk_metadata):
        yield _metamorph(fields)
    if page.is_svs:
        yield _stated("Aperio's tags", _after(page.description, r"\|\s*MPP\s*="), unit="µm")


def stated_beside(picture: Path, height: int) -> Iterator[Metadata]:
    """What the side files of a picture with `height` rows state."""
    names = [f"{picture.stem}.{suffix}" for suffix in ("txt", "TXT")]
    for name in [*names, f"{picture.stem}-{picture.suffix[1:]}.hdr"]:
        try:
            with picture.with_name(name).open("rb") as file:
                content = file.read(_SIDE_FILE_BYTES)
        except OSError:  # most pictures have none
            continue
        text = decoded(content)
        if "$CM_" in text:
            yield _jeol_sem(text)
        elif "SemImageFile" in text:
            yield _hitachi(text)
        elif "PixelSizeX=" in text:
            yield _tescan(text, height)


def _stated(
    origin: str,
    x: Any,
    y: Any = None,
    unit: str = "m",
    rows: float = math.nan,
    columns: float = math.nan,
) -> Metadata:
    width, height = (number(x), unit), (number(y), unit)
    return Metadata(origin, width, height, from_instrument=True, rows=rows, columns=columns)


def _fei(groups: dict[str, Any], height: int) -> Metadata:
    def field(name: str, *titles: str) -> float:
        values = (groups[title].get(name) for title in titles if title in groups)
        return number(next(filter(None, values), None)) or math.nan

    rows, columns = field("ResolutionY", "Image"), field("ResolutionX", "Image")
    if math.isnan(rows):
        rows = height - field("DatabarHeight", "PrivateFei")
    x, y = field("PixelWidth", "Scan", "EScan"), field("PixelHeight", "Scan", "EScan")
    if math.isnan(x):  # the navigation camera states only its field of view
        x = field("HFW", "IRBeam") / columns
    return _stated("FEI's tags", x, y, rows=rows, columns=columns)


def _thermo(xml: str, height: int) -> Metadata:
    """The pixel size and data bar in the XML that Phenom and the transmission microscopes write."""
    unit, size = _two(xml, rf'(?i)<(?:pixelWidth|PixelSize>\s*<X) unit="([^"]+)"[^>]*>{_NUMBER}')
    rows = height - _after(xml, "<databarHeight>")
    return _stated("Thermo Fisher's tags", size, unit=unit, rows=rows)


def _metaxpress(fields: dict[str, Any]) -> Metadata:
    x, y, unit, state = (
        fields.get(f"spatial-calibration-{k}") for k in ("x", "y", "units", "state")
    )
    return _stated("MetaMorph's description", x if state else None, y, str(unit))


def _metamorph(fields: dict[str, Any]) -> Metadata:
    """The older STK format, whose planes are slices if they lie a distance apart."""
    x, y, unit = (fields.get(k) for k in ("XCalibration", "YCalibration", "CalibrationUnits"))
    stated = _stated(
        "MetaMorph's tags", x if fields.get("SpatialCalibration") else None, y, str(unit)
    )
    return replace(stated, z=(number(next(iter(fields.get("ZDistance", ())), None)), str(unit)))


def _zeiss(fields: dict[str, Any], width: int) -> Metadata:
    if len(entry := fields.get("ap_image_pixel_size", ())) == 3:
        return _stated("Zeiss's tags", entry[1], unit=str(entry[2]))
    untitled = fields.get("", ())
    size = number(untitled[3]) if len(untitled) > 3 else math.nan
    return _stated("Zeiss's tags", size * _ZEISS_WIDTH / width)


def _tescan(text: str, height: int) -> Metadata:
    x, y = _after(text, "PixelSizeX="), _after(text, "PixelSizeY=")
    return _stated("Tescan's header", x, y, rows=height - _after(text, "ImageStripSize="))


def _jeol_tem(page: Any) -> Metadata:
    """The pixel size on the specimen. The TIFF states that on the camera, after magnification."""
    imaging = page.description.partition("<ImageFormingSystem>")[2]
    imaging = imaging.partition("</ImageFormingSystem>")[0]
    zoom = _after(imaging, "<SelectorValue>") if "<ModeString>MAG<" in imaging else math.nan
    x, y = (1 / (per_cm * zoom or math.nan) for per_cm in page.get_resolution(unit=3))
    return _stated("JEOL's tags", x, y, "cm")


def _jeol_sem(text: str) -> Metadata:
    length, unit = _two(text, rf"\$\$SM_MICRON_MARKER\s+{_NUMBER}\s*(\S+)")
    size = number(length) / (_after(text, r"\$\$SM_MICRON_BAR") or math.nan)
    columns, rows = map(number, _two(text, r"\$CM_FULL_SIZE\s+(\d+)\s+(\d+)"))
    return _stated("JEOL's side file", size, size, unit, rows, columns)


def _hitachi(text: str) -> Metadata:
    size = _after(text, r"\bPixelSize=")
    columns, rows = map(number, _two(text, r"DataSize=(\d+)x(\d+)"))
    return _stated("Hitachi's side file", size, size, "nm", rows, columns)


def _after(text: str, pattern: str) -> float:
    """The number after a pattern."""
    found = re.search(rf"{pattern}\s*{_NUMBER}", text)
    return number(found and found[1])


def _two(text: str, pattern: str) -> tuple[str, str]:
    """The two groups of a pattern, which are empty if it is not found."""
    found = re.search(pattern, text)
    return (found[1], found[2]) if found else ("", "")
