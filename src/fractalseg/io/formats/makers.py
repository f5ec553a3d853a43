"""What the makers of microscopes write into a TIFF's tags, or into a file beside the picture."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.images.units import converted_length
from fractalseg.io.formats.pixel_sizes import from_instrument
from fractalseg.io.text import decoded

OLYMPUS_TAG = 33560
_FEI_TAGS, _THERMO_XML, _ZEISS_TAG, _TESCAN_TAG = (34682, 34680), 34683, 34118, 50431
_ZEISS_WIDTH = 1024  # its untitled pixel size is that of a picture this wide
_SIDE_FILE_BYTES = 1 << 20
_NUMBER = r"([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"
_UNREADABLE = (AttributeError, IndexError, KeyError, TypeError, ValueError, ZeroDivisionError)


class Stated(NamedTuple):
    size: Calibration | None
    rows: float = math.nan  # of the specimen, above any data bar
    columns: float = math.nan  # of the picture that this was written for


def stated_in_tags(page: Any) -> Stated | None:
    makers: list[Callable[[Any], Stated]] = [
        _fei,
        _thermo,
        _zeiss,
        _tescan,
        _jeol_tem,
        _olympus,
        _gatan,
        _aperio,
    ]
    for maker in makers:
        with suppress(*_UNREADABLE):  # most often, it is another maker's
            return maker(page)
    return None


def stated_beside(picture: Path, height: int) -> Stated | None:
    names = [f"{picture.stem}.{suffix}" for suffix in ("txt", "TXT")]
    for name in [*names, f"{picture.stem}-{picture.suffix[1:]}.hdr"]:
        with suppress(OSError, *_UNREADABLE), picture.with_name(name).open("rb") as file:
            text = decoded(file.read(_SIDE_FILE_BYTES))
            if "$CM_" in text:
                return _jeol_sem(text)
            return _hitachi(text) if "SemImageFile" in text else _tescan_header(text, height)
    return None


def with_stated(source: Source, stated: Stated | None) -> Source:
    if stated is None:
        return source
    height, width = source.plane_shape
    if math.isfinite(stated.columns) and stated.columns != width:
        note = (
            f"The microscope wrote its pixel size for a picture {stated.columns:.0f} pixels wide, "
            f"and this one has {width}, so that size was not used. Give the pixel size."
        )
        return replace(source, calibration=None, notes=(note,))
    if height / 2 < stated.rows < height:
        source = replace(source, bar_top=int(stated.rows))
    if stated.size is None:
        return source
    z = None
    if source.calibration is not None and source.calibration.z is not None:
        z = converted_length(source.calibration.z, source.calibration.unit, stated.size.unit)
    notes = tuple(note for note in source.notes if " dpi, " not in note)
    return replace(source, calibration=replace(stated.size, z=z), notes=notes)


def _fei(page: Any) -> Stated:
    groups = page.tags[next((tag for tag in _FEI_TAGS if tag in page.tags), 0)].value
    image, scan = groups.get("Image", {}), groups.get("Scan") or groups.get("EScan") or {}
    rows, columns = (float(image.get(f"Resolution{axis}") or math.nan) for axis in "YX")
    if math.isnan(rows):
        rows = page.imagelength - float(groups.get("PrivateFei", {}).get("DatabarHeight") or 0)
    width = float(scan.get("PixelWidth") or groups["IRBeam"]["HFW"] / columns)
    height = float(scan.get("PixelHeight") or width)
    return Stated(from_instrument("FEI's tags", height, width), rows, columns)


def _thermo(page: Any) -> Stated:
    """Phenom and the transmission microscopes write XML."""
    xml, origin = str(page.tags[_THERMO_XML].value), "Thermo Fisher's tags"
    pattern = rf'<(?:pixelWidth|PixelSize>\s*<X) unit="([^"]+)"[^>]*>{_NUMBER}'
    unit, number = _groups(re.search(pattern, xml, re.I))
    width = _float(number)
    rows = page.imagelength - _after(xml, "<databarHeight>", 0)
    return Stated(from_instrument(origin, width, width, unit), rows)


def _zeiss(page: Any) -> Stated:
    fields, origin = page.tags[_ZEISS_TAG].value, "Zeiss's tags"
    if "ap_image_pixel_size" in fields:
        _, size, unit = fields["ap_image_pixel_size"]
    else:
        size, unit = fields[""][3] * _ZEISS_WIDTH / page.imagewidth, "m"
    return Stated(from_instrument(origin, float(size), float(size), unit))


def _tescan(page: Any) -> Stated:
    header = page.tags[_TESCAN_TAG].value
    text = header if isinstance(header, str) else bytes(header).decode("latin-1")
    return _tescan_header(text, page.imagelength)


def _tescan_header(text: str, height: int) -> Stated:
    x = _after(text, "PixelSizeX=")
    size = from_instrument("Tescan's header", _after(text, "PixelSizeY=", x), x)
    return Stated(size, height - _after(text, "ImageStripSize=", 0))


def _jeol_tem(page: Any) -> Stated:
    """The resolution is that on the camera, to which the specimen has been magnified."""
    imaging = _groups(
        re.search("<ImageFormingSystem>(.*)</ImageFormingSystem>", page.description, re.S)
    )[0]
    if "<EosMode>eosTEM<" not in page.description or "<ModeString>MAG<" not in imaging:
        return Stated(None)
    x, y = page.get_resolution(unit=3)  # per centimetre
    magnification = _after(imaging, "<SelectorValue>")
    return Stated(
        from_instrument("JEOL's tags", 1 / y / magnification, 1 / x / magnification, "cm")
    )


def _jeol_sem(text: str) -> Stated:
    length, unit = _groups(re.search(rf"\$\$SM_MICRON_MARKER\s+{_NUMBER}\s*(\S+)", text))
    size = _float(length) / _after(text, r"\$\$SM_MICRON_BAR")
    columns, rows = _pair(text, r"\$CM_FULL_SIZE\s+(\d+)\s+(\d+)")
    return Stated(from_instrument("JEOL's side file", size, size, unit), rows, columns)


def _hitachi(text: str) -> Stated:
    size = _after(text, r"\bPixelSize=")
    columns, rows = _pair(text, r"DataSize=(\d+)x(\d+)")
    return Stated(from_instrument("Hitachi's side file", size, size, "nm"), rows, columns)


def _olympus(page: Any) -> Stated:
    fields = page.tags[OLYMPUS_TAG].value
    return Stated(from_instrument("Olympus's tags", fields["pixelsizey"], fields["pixelsizex"]))


def _gatan(page: Any) -> Stated:
    unit, x, y = (page.tags[tag].value for tag in (65003, 65009, 65010))
    return Stated(from_instrument("Gatan's tags", float(y), float(x), unit))


def _aperio(page: Any) -> Stated:
    size = _after(page.description if page.is_svs else "", r"\|\s*MPP\s*=")
    return Stated(from_instrument("Aperio's tags", size, size, "µm"))


def _after(text: str, key: str, default: float | None = None) -> float:
    """The number after a pattern."""
    found = re.search(rf"{key}\s*{_NUMBER}", text)
    return default if found is None and default is not None else _float(_groups(found)[0])


def _pair(text: str, pattern: str) -> tuple[float, float]:
    found = re.search(pattern, text)
    return (math.nan, math.nan) if found is None else (float(found[1]), float(found[2]))


def _groups(found: re.Match[str] | None) -> tuple[str, ...]:
    if found is None:
        raise KeyError
    return found.groups()


def _float(text: str) -> float:
    return float(text.replace(",", "."))
