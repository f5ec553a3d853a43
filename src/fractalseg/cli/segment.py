"""`fractalseg segment`."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from fractalseg.cli.flags import with_settings_flags
from fractalseg.cli.options import Axes, Names, option, parsed_names
from fractalseg.errors import InputError
from fractalseg.settings import Settings

if TYPE_CHECKING:
    from fractalseg.batch.folders import Outcome
    from fractalseg.batch.recipe import Recipe
    from fractalseg.batch.workers import Workers

SOME_FAILED = 1
_FILES_FOR_PROCESSES = 16  # fewer would not repay starting them
_ROWS_SHOWN, _REMARKS_SHOWN = 40, 6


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
    name: Names = None,
    paper: Annotated[bool, option("--paper", help="Start from the published method.")] = False,
    overwrite: Annotated[
        bool, option("--overwrite", help="Replace earlier results instead of resuming.")
    ] = False,
    mask: Annotated[
        Path | None, option(help="An image that is non-zero where to look.", panel="Input")
    ] = None,
    scribbles: Annotated[
        Path | None, option(help="A label image with strokes on each texture.", panel="Input")
    ] = None,
    axes: Axes = None,
    pixel_size: Annotated[
        float | None, option(help="A pixel's side, in place of the file's.", panel="Input")
    ] = None,
    pixel_unit: Annotated[
        str | None, option(help="The unit of that side; µm by default.", panel="Input")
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
    from fractalseg.batch.recipe import Recipe
    from fractalseg.batch.workers import Workers
    from fractalseg.io.record import read_settings
    from fractalseg.models.model import Model
    from fractalseg.pipeline.job import combine_settings

    if paper and (settings or like):
        raise InputError("--paper cannot go with --settings or --like. Give one starting point.")
    base = Settings.paper() if paper else read_settings(settings) if settings else None
    model = Model.load(like) if like else None
    given = {field: value for field, value in changes.items() if value is not None}
    reading = (
        ("axes", axes),
        ("pixel_size", pixel_size),
        ("pixel_unit", pixel_unit),
        ("names", parsed_names(name) or None),
    )
    recipe = Recipe(combine_settings(base, model, given), model, mask, scribbles, tile, reading)
    run_batch(inputs, out, recipe, Workers(jobs, scheduler), overwrite=overwrite)


def run_batch(
    paths: list[Path], out: Path, recipe: "Recipe", workers: "Workers", *, overwrite: bool
) -> None:
    """Run with a progress bar, report each file that failed, and exit with 1 if any did."""
    from fractalseg.batch.folders import Outcome, segment_files, tally
    from fractalseg.batch.naming import SUMMARY, plan

    entries = plan(paths, out)
    workers = replace(workers, processes=len(entries) >= _FILES_FOR_PROCESSES)
    console, errors = (
        Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
        for stderr in (False, True)
    )
    outcomes: list[Outcome] = []
    reports = segment_files(entries, out, recipe, workers, overwrite=overwrite)
    with (
        Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar,
        closing(reports),
    ):
        task = bar.add_task("Starting", total=len(entries))
        for report in reports:
            if not isinstance(report, Outcome):
                bar.update(task, description=report.stage.capitalize(), completed=report.fraction)
                continue
            outcomes.append(report)
            position = f"{len(outcomes)}/{len(entries)}"
            bar.update(task, description=position, completed=len(outcomes))
            if len(entries) > 1 and not errors.is_terminal:
                errors.print(f"{position} {report.entry.name}: {report.status}")
            for message in report.messages:
                kind = "Error" if report.status == "failed" else "Note"
                errors.print(f"{kind}: {report.entry.name}: {message}")

    failed = [outcome.status == "failed" for outcome in outcomes]
    if len(entries) > 1:
        console.print(tally(outcomes))
        if not all(failed):
            console.print(f"All regions: {out / SUMMARY}")
    elif not any(failed):
        _print_result(console, outcomes[0], out)
    if any(failed):
        raise typer.Exit(SOME_FAILED)


def _print_result(console: Console, outcome: "Outcome", out: Path) -> None:
    from fractalseg.io.display import readable, remarks
    from fractalseg.io.saving import read_table

    folder = out / outcome.entry.folder.name  # as the user spelt it
    regions = read_table(outcome.entry.folder, "regions")
    shown = readable(regions.head(_ROWS_SHOWN)).drop(columns="Note", errors="ignore")
    table = Table(*shown.columns, box=None)
    for row in shown.itertuples(index=False):
        table.add_row(*row)
    console.print(table, soft_wrap=False)
    if len(regions) > len(shown):
        console.print(f"… and {len(regions) - len(shown)} more rows in regions.csv")
    for remark in remarks(regions.head(_ROWS_SHOWN))[:_REMARKS_SHOWN]:
        console.print(remark)
    console.print(f"{'Already done' if outcome.status == 'kept' else 'Saved'} in {folder}")
    console.print(f"Overview picture: {folder / 'overview.png'}")
