"""Run a batch in a terminal: its progress, its messages and its table."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from fractalseg.batch.corrections import with_corrections
from fractalseg.batch.folders import Outcome, segment_files, tally
from fractalseg.batch.naming import Entry
from fractalseg.batch.one_model import warning_of_mixed_labels, with_one_model
from fractalseg.batch.recipe import Recipe
from fractalseg.compute.compiling import while_compiling
from fractalseg.compute.generators import outcome as outcome_of
from fractalseg.compute.workers import Workers
from fractalseg.io.gathered import REGIONS_FILE, SUMMARY_FILE, require_usable
from fractalseg.io.record import read_record, restored_calibration
from fractalseg.io.results import read_table
from fractalseg.report.wording import rate_lines, readable, remarks

SOME_FAILED = 1
_FILES_FOR_PROCESSES = 16  # with fewer files, starting processes costs more than it saves
_ROWS_SHOWN, _REMARKS_SHOWN = 40, 6


def run_batch(
    entries: list[Entry],
    out: Path,
    recipe: Recipe,
    workers: Workers,
    *,
    overwrite: bool,
    one_model: bool = False,
    learn: bool = False,
) -> None:
    """Run with a progress bar, report each file that failed, and exit with 1 if any did."""
    workers = replace(workers, processes=len(entries) >= _FILES_FOR_PROCESSES)
    console, errors = (
        Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
        for stderr in (False, True)
    )
    outcomes: list[Outcome] = []
    with ExitStack() as stack:
        bar = stack.enter_context(
            Progress(console=errors, transient=True, disable=not errors.is_terminal)
        )
        task = bar.add_task("Starting", total=len(entries))
        for share in while_compiling():
            bar.update(task, description="Compiling, this once", completed=share * len(entries))
        if learn:
            require_usable(out)
            recipe = outcome_of(with_corrections(recipe, entries, out))
        elif one_model:
            require_usable(out)
            recipe = outcome_of(with_one_model(recipe, entries, out, overwrite=overwrite))
        reports = segment_files(entries, out, recipe, workers, overwrite=overwrite)
        stack.enter_context(closing(reports))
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
        done = [outcome.entry for outcome in outcomes if outcome.status != "failed"]
        if warning := warning_of_mixed_labels(recipe, sorted(done, key=entries.index)):
            errors.print(f"Warning: {warning}")
        if not all(failed):
            console.print(f"Summary: {out / SUMMARY_FILE}")
            console.print(f"All regions: {out / REGIONS_FILE}")
    elif not any(failed):
        _print_result(console, outcomes[0], out)
    if any(failed):
        raise typer.Exit(SOME_FAILED)


def _print_result(console: Console, outcome: Outcome, out: Path) -> None:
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
    if (outcome.entry.folder / "rates.csv").exists():
        console.print(
            *rate_lines(read_table(outcome.entry.folder, "rates"))[:_ROWS_SHOWN], sep="\n"
        )
    if size := restored_calibration(read_record(outcome.entry.folder)):
        console.print(f"Pixel size: {size}")
    console.print(f"{'Saved' if outcome.status == 'done' else 'Already done'} in {folder}")
    if (outcome.entry.folder / SUMMARY_FILE).exists():
        console.print(f"Summary: {folder / SUMMARY_FILE}")
    console.print(f"Overview picture: {folder / 'overview.png'}")
