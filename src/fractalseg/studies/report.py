"""The report of a study: one HTML file with its figure, tables, images and methods."""

import base64
import io
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jinja2
import numpy as np
import scipy
from PIL import Image
from skimage.segmentation import find_boundaries

from fractalseg import __version__
from fractalseg.arrays import Array, Labels
from fractalseg.batch.patterns import value_key
from fractalseg.compute.threads import thread_count
from fractalseg.errors import InputError
from fractalseg.notes import NoteKind
from fractalseg.settings import Settings
from fractalseg.studies.analysis import Analysis
from fractalseg.studies.comparing import format_p
from fractalseg.studies.figure import choose_layout, find_limits
from fractalseg.studies.saved import Saved, read_planes
from fractalseg.studies.times import Point

_SIDE = 320  # of a picture, in pixels
_FRAMES_SHOWN = 6  # of each time-lapse
_OUTLINE = (255, 176, 0)
_NOT_ANALYSED = (60, 90, 140)
_STARTS = {"click": "without training", "strokes": "from painted strokes", "model": "by a model"}


class Tile(NamedTuple):
    """One picture of the report."""

    name: str
    picture: str  # a data URL, or nothing if the result's files are damaged
    caption: str
    state: str
    has_warning: bool


def render_report(analysis: Analysis, svg: bytes) -> str:
    """The page. Every text is escaped, and the page runs no script and loads nothing."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fractalseg.studies", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    decimals = _count_decimals(analysis.replicates["value"].to_numpy())
    environment.filters["number"] = lambda value: _format_number(value, decimals)
    environment.filters["time"] = lambda time: f"{time:g}"
    environment.filters["p"] = format_p
    results = list(dict.fromkeys(point.saved for point in analysis.points))
    states = defaultdict(list)
    for saved in results:
        states[_describe_state(saved)].append(saved.name)
    shown = _choose_points(analysis.points)
    pictures = _draw_pictures(analysis, shown)
    low, high = find_limits(analysis)
    return environment.get_template("report.html.jinja").render(
        study=analysis,
        figure=_as_url(svg, "image/svg+xml"),
        layout=choose_layout(analysis),
        is_cut=any(analysis.conditions["low"] < low) or any(analysis.conditions["high"] > high),
        conditions=analysis.conditions.to_dict("records"),
        replicates=analysis.replicates.to_dict("records"),
        sheets=_arrange(analysis, shown, pictures, decimals),
        is_thinned=len(shown) < len(analysis.points),
        has_stacks=any(set(saved.axes) - set("TYX") for saved in results),
        left_out=[
            Tile(saved.name, pictures[saved, 0], "", reason, False)
            for saved, reason in analysis.left_out.items()
        ],
        states=dict(sorted(states.items())),
        methods=_describe_methods(results),
    )


def _count_decimals(values: Array) -> int:
    """Enough to show three digits of the largest value, and two of the range."""
    scale = min(np.abs(values).max(), 10 * np.ptp(values) or np.inf)
    return max(0, 2 - math.floor(math.log10(0.999 * scale))) if scale else 0


def _format_number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return ""
    return f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _describe_state(saved: Saved) -> str:
    state = None if saved.mark is None else saved.mark.state
    if saved.is_corrected:
        return "corrected"
    if state == "changed":
        return "changed since it was accepted"
    if state == "accepted":
        return "accepted"
    return "never looked at"


def _choose_points(points: list[Point]) -> list[Point]:
    """Every image, and of time-lapses a few times that are spread over the study."""
    times = sorted({p.time for p in points if "T" in p.saved.axes and p.time is not None})
    spread = np.linspace(0, len(times) - 1, min(len(times), _FRAMES_SHOWN)).round().astype(int)
    kept = {times[index] for index in spread}
    return [point for point in points if point.frame == 0 or point.time in kept]


def _draw_pictures(analysis: Analysis, shown: list[Point]) -> dict[tuple[Saved, int], str]:
    frames = defaultdict(list, {saved: [0] for saved in analysis.left_out})
    for point in shown:
        frames[point.saved].append(point.frame)

    def draw(saved: Saved) -> list[str]:
        try:
            planes = read_planes(saved, frames[saved])
        except InputError:  # the page says so in place of the picture
            return [""] * len(frames[saved])
        return [_draw_outlines(*plane, analysis.labels.get(saved)) for plane in planes]

    with ThreadPoolExecutor(thread_count()) as pool:
        drawn = dict(zip(frames, pool.map(draw, frames), strict=True))
    return {
        (saved, frame): picture
        for saved in frames
        for frame, picture in zip(frames[saved], drawn[saved], strict=True)
    }


def _draw_outlines(grey: Array | None, labels: Labels, label: int | None) -> str:
    """The picture with one region outlined and tinted, or with all outlines if none is given."""
    if grey is None or grey.shape != labels.shape:
        grey = np.full(labels.shape, 128, np.uint8)
    step = max(1, max(labels.shape) / _SIDE)
    rows, columns = (np.arange(0, side, step).astype(int) for side in labels.shape)
    labels = labels.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    picture = Image.fromarray(grey).resize(labels.shape[::-1], Image.Resampling.BOX).convert("RGB")
    regions = labels if label is None else labels == label
    opacity = np.zeros(labels.shape, np.uint8)
    if label is not None:
        opacity[regions] = 40
    # The outline lies inside the region, so that small objects do not look larger than they are.
    opacity[find_boundaries(regions, mode="inner")] = 200
    picture.paste(_NOT_ANALYSED, mask=Image.fromarray((labels == 0) * np.uint8(110)))
    picture.paste(_OUTLINE, mask=Image.fromarray(opacity))
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=70)
    return _as_url(file.getvalue(), "image/jpeg")


def _as_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _arrange(
    analysis: Analysis, shown: list[Point], pictures: dict[tuple[Saved, int], str], decimals: int
) -> list[dict[str, Any]]:
    """For each condition, a row of tiles for each time and a column for each replicate."""
    cells = defaultdict(list)
    for point in sorted(shown, key=lambda point: value_key(point.field)):
        caption = ""
        if math.isnan(point.value):
            caption = "no value"
        elif analysis.measure != "closure":  # that belongs to a replicate, and not to an image
            caption = f"{_format_number(point.value, decimals)} {analysis.unit}"
        has_warning = any(note.kind == NoteKind.DOUBT for note in point.saved.notes)
        picture, state = pictures[point.saved, point.frame], _describe_state(point.saved)
        tile = Tile(point.saved.name, picture, caption, state, has_warning)
        cells[point.condition, point.time, point.replicate].append(tile)
    values = {
        (row.condition, None if math.isnan(row.time) else row.time, row.replicate): row.value
        for row in analysis.replicates.itertuples()
    }
    sheets = []
    for condition in dict.fromkeys([*analysis.conditions["condition"], *(key[0] for key in cells)]):
        own = [key for key in cells if key[0] == condition]
        replicates = sorted({key[2] for key in own}, key=value_key)
        rows = []
        for time in sorted({key[1] for key in own}, key=lambda time: time or 0):
            keys = [(condition, time, replicate) for replicate in replicates]
            rows.append((time, [(cells.get(key, []), values.get(key, math.nan)) for key in keys]))
        sheets.append({"condition": condition, "replicates": replicates, "rows": rows})
    return sheets


def _describe_methods(results: list[Saved]) -> dict[str, Any]:
    defaults = Settings()
    settings = {
        name: _list_distinct(getattr(saved.settings, name) for saved in results)
        for name in Settings.model_fields
    }
    starts = Counter(_STARTS.get(saved.started_from or "") for saved in results)
    return {
        "version": __version__,
        "scipy": scipy.__version__,
        "segmented_with": _list_distinct(saved.version for saved in results),
        "cuts": _list_distinct(
            ", ".join(f"{cut:g}" for cut in saved.cuts) for saved in results if saved.cuts
        ),
        "by_texture": not all(saved.cuts for saved in results),
        "count": len(results),
        "time_lapses": sum("T" in saved.axes for saved in results),
        "starts": [(words, count) for words, count in starts.items() if words],
        "models": len({saved.model for saved in results if not saved.is_corrected}),
        "corrected": sum(saved.is_corrected for saved in results),
        "masked": sum(saved.is_masked for saved in results),
        "pixel_sizes": _list_distinct(saved.calibration or "not known" for saved in results),
        "settings": settings,
        "changed": {k: text for k, text in settings.items() if text != str(getattr(defaults, k))},
    }


def _list_distinct(values: Iterable[object]) -> str:
    texts = list(dict.fromkeys(map(str, values)))
    return " or ".join(texts) if len(texts) <= 4 else f"one of {len(texts)} values"
