"""`fractalseg segment`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from fractalseg.cli.options import (
    Axes,
    Names,
    option,
    parsed_names,
    parsed_pixel_size,
    with_settings_flags,
)
from fractalseg.errors import InputError
from fractalseg.settings import Settings

# Each format goes by its program, and by the suffix that `save_outlines` knows it by.
_OUTLINES = {"qupath": "qupath", "geojson": "qupath", "imagej": "imagej", "zip": "imagej"}


@with_settings_flags
def segment(
    inputs: Annotated[list[Path], typer.Argument(help="Image files, or folders of them.")],
    out: Annotated[Path, option("--out", "-o", help="The folder that gets a result for each.")],
    settings: Annotated[
        Path | None, option(help="Repeat a saved run: its folder or settings.json.")
    ] = None,
    like: Annotated[
        Path | None, option(help="Label with this model: a file, or a saved result.")
    ] = None,
    one_model: Annotated[
        bool, option("--one-model", help="Find one model for all, so that labels mean the same.")
    ] = False,
    learn: Annotated[
        bool,
        option("--learn", help="Teach the model the corrected results in OUT, and redo the rest."),
    ] = False,
    unlearn: Annotated[
        bool, option("--unlearn", help="Go back to the model from before the last --learn.")
    ] = False,
    name: Names = None,
    paper: Annotated[bool, option("--paper", help="Start from the published method.")] = False,
    overwrite: Annotated[
        bool, option("--overwrite", help="Replace earlier results instead of resuming.")
    ] = False,
    mask: Annotated[
        Path | None,
        option(help="An image that is non-zero where to look, ROIs or GeoJSON.", panel="Input"),
    ] = None,
    scribbles: Annotated[
        Path | None,
        option(help="Strokes on each texture: a picture, ROIs or GeoJSON.", panel="Input"),
    ] = None,
    background: Annotated[
        str | None,
        option(
            help="Divide by this picture, or by the frames' median.",
            panel="Input",
            metavar="FILE|median|none",
        ),
    ] = None,
    movie: Annotated[
        bool, option("--movie", help="Also write each stack with its outlines.")
    ] = False,
    outlines: Annotated[
        str | None,
        option(help="Also write the objects' outlines: GeoJSON, or ROIs.", metavar="qupath|imagej"),
    ] = None,
    sequence: Annotated[
        bool, option("--sequence", help="Take numbered files as one time-lapse.", panel="Input")
    ] = False,
    pattern: Annotated[
        str | None,
        option(help="Join files into time-lapses by this, as in {well}_{time}h.", panel="Input"),
    ] = None,
    frames: Annotated[
        str | None,
        option(help="The frames to take, from 0.", panel="Input", metavar="START:STOP:STEP"),
    ] = None,
    axes: Axes = None,
    pixel_size: Annotated[
        str | None,
        option(
            help="A pixel's side, or its height and width as 0.5x0.25, in place of the file's.",
            panel="Input",
            metavar="SIZE",
        ),
    ] = None,
    pixel_unit: Annotated[
        str | None, option(help="The unit of that side; µm by default.", panel="Input")
    ] = None,
    frame_interval: Annotated[
        float | None,
        option(help="The seconds between frames, in place of the file's.", panel="Input"),
    ] = None,
    z_spacing: Annotated[
        float | None,
        option(help="The distance between slices, in the pixel's unit.", panel="Input"),
    ] = None,
    jobs: Annotated[
        int | None,
        option(help="Files, frames or tiles at once; up to 4 by default.", panel="Work"),
    ] = None,
    scheduler: Annotated[
        str | None, option(help="The address of a dask scheduler to work on.", panel="Work")
    ] = None,
    tile: Annotated[
        int | None, option(help="Work in tiles of this side, and write Zarr.", panel="Work")
    ] = None,
    **changes: Any,
) -> None:
    """Segment images, stacks or folders. Run it again to resume."""
    # Imported here, so that --help does not wait for Numba.
    from fractalseg.compute.compiling import start_compiling

    start_compiling(everything=False)
    from fractalseg.batch.template import Template
    from fractalseg.cli.terminal import plan_or_resume, run_batch
    from fractalseg.compute.workers import Workers
    from fractalseg.io.paths import full_path
    from fractalseg.io.record import read_settings
    from fractalseg.pipeline.arguments import combine_settings
    from fractalseg.pipeline.model import Model
    from fractalseg.preprocess.background import MEDIAN, NONE

    if paper and (settings or like):
        raise InputError("--paper cannot go with --settings or --like. Give one starting point.")
    if learn and unlearn:
        raise InputError("--learn cannot go with --unlearn. Give one of them.")
    base = Settings.paper() if paper else read_settings(settings) if settings else None
    model = Model.load(like) if like else None
    is_file = background not in (None, MEDIAN, NONE)
    reading = {
        "axes": axes,
        "pixel_size": parsed_pixel_size(pixel_size),
        "pixel_unit": pixel_unit,
        "frame_interval": frame_interval,
        "z_spacing": z_spacing,
        "frames": frames,
        "background": full_path(str(background)) if is_file else background,
        "names": parsed_names(name) or None,
    }
    flags = {"mask": mask, "scribbles": scribbles, "tile": tile, "pattern": pattern}
    if outlines is not None and outlines.lower() not in _OUTLINES:
        raise InputError(f"--outlines cannot be {outlines!r}. Give qupath or imagej.")
    flags |= {"outlines": outlines and _OUTLINES[outlines.lower()]}
    flags |= {"with_movie": movie or None, "as_sequences": sequence or None}

    def with_flags(template: Template) -> Template:
        """A template with whatever the command states."""
        start = base
        if base is None and (model is None or model == template.model):
            start = template.settings
        if model not in (None, template.model):
            template = replace(
                template, model=model, first_model=None, can_unlearn=False, earlier_model=None
            )
        used = combine_settings(start, model, _given(changes))
        combine_settings(used, template.model, _given(changes))  # refuses what that model decides
        return replace(
            template,
            settings=used,
            reading={**template.reading, **_given(reading)},
            inputs=tuple(inputs),
            **_given(flags),
        )

    workers = Workers(jobs, scheduler, processes=True)
    entries, template = plan_or_resume(with_flags, out, overwrite=overwrite, learn=learn or unlearn)
    if unlearn:
        template = template.unlearn()
    run_batch(
        entries, out, template, workers, overwrite=overwrite, one_model=one_model, learn=learn
    )


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
