"""`fractalseg study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fractalseg.cli.options import option

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 60


def study(
    results: Annotated[Path, typer.Argument(help="The folder that `segment` wrote.")],
    out: Annotated[
        Path | None,
        option("--out", "-o", help="The folder for the report; RESULTS/study by default."),
    ] = None,
    pattern: Annotated[
        str | None, option(help='What the names mean, as in "{condition}_w{replicate}_{time}h".')
    ] = None,
    sheet: Annotated[
        Path | None, option(help="A CSV or xlsx file with the condition of each image or well.")
    ] = None,
    label: Annotated[str | None, option(help="The region to measure: its name or number.")] = None,
    measure: Annotated[
        str, option(help="fraction (the default), closure, d50, or a column of regions.csv.")
    ] = "fraction",
    control: Annotated[str | None, option(help="The condition to compare the others with.")] = None,
    average_frames: Annotated[
        bool, option("--average-frames", help="Average each time-lapse over its frames.")
    ] = False,
    preview: Annotated[
        bool, option("--preview", help="Only show how the names are read, or propose a pattern.")
    ] = False,
    overwrite: Annotated[bool, option("--overwrite", help="Replace an earlier report.")] = False,
) -> None:
    """Compare conditions from a folder's results: tables, a figure and a report."""
    # Imported here, so that --help does not wait for SciPy.
    from fractalseg.io.paths import full_path
    from fractalseg.studies import study as studying
    from fractalseg.studies.comparing import format_p

    if preview:
        _print_preview(results, pattern, sheet)
        return
    out = out or results / "study"
    studying.require_room(full_path(out), overwrite)
    found = studying.study(
        results,
        pattern=pattern,
        sheet=sheet,
        label=label,
        measure=measure,
        control=control,
        average_frames=average_frames,
    )
    found.save(out, overwrite=overwrite)
    for note in found.notes:
        typer.echo(f"Note: {note}", err=True)
    typer.echo(found.quantity)
    table = found.conditions.drop(columns=["unit", "time_unit"]).dropna(axis=1, how="all")
    if "p" in table:
        table["p"] = table["p"].map(format_p)
    if found.time_unit:
        table = table.rename(columns={"time": f"time ({found.time_unit})"})
    _print_table(table.head(_ROWS_SHOWN))
    if len(table) > _ROWS_SHOWN:
        typer.echo(f"… and {len(table) - _ROWS_SHOWN} more rows in conditions.csv")
    typer.echo(f"Report: {out / 'report.html'}")


def _print_preview(results: Path, pattern: str | None, sheet: Path | None) -> None:
    from fractalseg.errors import InputError
    from fractalseg.studies.design import read_names
    from fractalseg.studies.proposing import propose_pattern
    from fractalseg.studies.study import list_choices

    choices = list_choices(results)
    if is_proposed := pattern is None and sheet is None:
        pattern = propose_pattern(choices.names)
        if pattern is None:
            raise InputError("No pattern fits these names. Give a sheet.")
    _print_table(read_names(choices.names, pattern, sheet))
    typer.echo(f"Labels: {', '.join(map(str, choices.labels))}")
    typer.echo(f"Measures: {', '.join(choices.measures)}")
    if is_proposed:  # last, since a long table would push it out of sight
        typer.echo(f'Proposed: --pattern "{pattern}"')


def _print_table(table: "pd.DataFrame") -> None:
    typer.echo(table.to_string(index=False, na_rep="", float_format=_format_number))


def _format_number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
