"""`fractalseg segment`."""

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
    name: Names = None,
    paper: Annotated[bool, option("--paper", help="Start from the published method.")] = False,
    overwrite: Annotated[
        bool, option("--overwrite", help="Replace earlier results instead of resuming.")
    ] = False,
    mask: Annotated[
        Path | None,
        option(help="An image that is non-zero where to look, or ImageJ ROIs.", panel="Input"),
    ] = None,
    scribbles: Annotated[
        Path | None,
        option(help="Strokes on each texture: a picture, or ImageJ ROIs.", panel="Input"),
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
    from fractalseg.batch.corrections import settings_used
    from fractalseg.batch.naming import plan
    from fractalseg.batch.recipe import Recipe
    from fractalseg.cli.terminal import run_batch
    from fractalseg.compute.workers import Workers
    from fractalseg.io.paths import full_path
    from fractalseg.io.record import read_settings
    from fractalseg.pipeline.job import combine_settings
    from fractalseg.pipeline.model import Model
    from fractalseg.preprocess.background import MEDIAN, NONE

    if paper and (settings or like):
        raise InputError("--paper cannot go with --settings or --like. Give one starting point.")
    base = Settings.paper() if paper else read_settings(settings) if settings else None
    if learn and not (base or like):
        base = settings_used(full_path(out))
    model = Model.load(like) if like else None
    given = {field: value for field, value in changes.items() if value is not None}
    reading = (
        ("axes", axes),
        ("pixel_size", parsed_pixel_size(pixel_size)),
        ("pixel_unit", pixel_unit),
        ("frame_interval", frame_interval),
        ("z_spacing", z_spacing),
        ("frames", frames),
        (
            "background",
            background if background in (None, MEDIAN, NONE) else full_path(str(background)),
        ),
        ("names", parsed_names(name) or None),
    )
    recipe = Recipe(
        combine_settings(base, model, given), model, mask, scribbles, tile, reading, movie
    )
    workers = Workers(jobs, scheduler)
    entries = plan(
        inputs,
        out,
        as_sequences=sequence,
        pattern=pattern,
        tell=lambda note: typer.echo(f"Note: {note}", err=True),
    )
    run_batch(entries, out, recipe, workers, overwrite=overwrite, one_model=one_model, learn=learn)
