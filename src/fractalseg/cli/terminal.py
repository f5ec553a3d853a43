"""Run a batch in a terminal: its progress, its messages and its table."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from fractalseg.batch.folders import Outcome, Report, resumes, run_folder, tally
from fractalseg.batch.naming import Entry, plan
from fractalseg.batch.template import Template
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.io.folder_index import REGIONS_FILE, Index
from fractalseg.io.gathered import SUMMARY_FILE
from fractalseg.io.paths import full_path
from fractalseg.io.record import read_record, restored_calibration
from fractalseg.io.results import read_table
from fractalseg.report.wording import leading_figure, rate_lines, readable, remarks

SOME_FAILED = 1
_ROWS_SHOWN, _REMARKS_SHOWN, _MOVES_SHOWN = 40, 6, 5


def plan_or_resume(
    with_flags: Callable[[Template], Template], out: Path, *, overwrite: bool, learn: bool
) -> tuple[list[Entry], Template]:
    """The images, and the template that the command's flags give.

    They are applied to the folder's own template if that goes on from the results of these images,
    and the flags alone would not. So a command means the same whatever else the folder holds.
    """
    out, given, merged = full_path(out), with_flags(Template()), None
    if (learn or not overwrite) and (saved := Template.saved_in(out)) is not None:
        if learn:
            given = with_flags(saved)
        else:
            with suppress(InputError):  # the flags contradict the folder's model
                merged = with_flags(saved)
    notes: list[str] = []

    def entries_of(template: Template) -> list[Entry]:
        notes.clear()
        grouping = {"as_sequences": template.as_sequences, "pattern": template.pattern}
        return plan(template.inputs, out, tell=notes.append, **grouping)  # type: ignore[arg-type]

    entries, template = entries_of(given), given
    if merged is not None and merged != given:
        index = Index.of(out)
        if not resumes(given, entries, index):
            is_grouped_alike = (merged.as_sequences, merged.pattern) == (
                given.as_sequences,
                given.pattern,
            )
            own = entries if is_grouped_alike else entries_of(merged)
            verdict = resumes(merged, own, index)
            if verdict or (
                verdict is None and any(one.folder.name in index.results for one in own)
            ):
                entries, template = own, merged
                if replace(merged, model=None).digest != replace(given, model=None).digest:
                    notes.append(f"The run goes on with the choices that are saved in {out}.")
    for note in notes:
        _tell(note)
    return entries, template


def run_batch(
    entries: list[Entry],
    out: Path,
    template: Template,
    workers: Workers,
    *,
    overwrite: bool,
    one_model: bool = False,
    learn: bool = False,
) -> None:
    """Run with a progress bar, report each file that failed, and exit with 1 if any did."""
    console, errors = (
        Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
        for stderr in (False, True)
    )
    choices = {"overwrite": overwrite, "one_model": one_model, "learn": learn}
    with ExitStack() as stack:
        bar = stack.enter_context(
            Progress(console=errors, transient=True, disable=not errors.is_terminal)
        )
        task, count = bar.add_task("Starting", total=len(entries)), 0
        run = run_folder(entries, out, template, workers, tell=_tell, **choices)
        for item in stack.enter_context(closing(run)):
            if isinstance(item, Report):
                report = item
            elif isinstance(item, Outcome):
                count += 1
                bar.update(task, description=f"{count}/{len(entries)}", completed=count)
                lines = []
                if len(entries) > 1 and not errors.is_terminal:
                    lines.append(f"{count}/{len(entries)} {item.entry.name}: {item.status}")
                kind = "Error" if item.status == "failed" else "Note"
                lines += [f"{kind}: {item.entry.name}: {message}" for message in item.messages]
                if lines:
                    errors.out("\n".join(lines))
            elif item.stage == "compiling":
                bar.update(
                    task, description="Compiling, this once", completed=item.fraction * len(entries)
                )
            else:
                bar.update(
                    task, description=item.stage.capitalize(), completed=count + item.fraction
                )

    failed = [outcome.status == "failed" for outcome in report.outcomes]
    if len(entries) > 1:
        console.print(tally(report.outcomes))
        if report.warning:
            errors.print(f"Warning: {report.warning}")
        if report.moves and learn:
            console.print("These moved most. To go back, run again with --unlearn.")
            console.print(*(f"  {move}" for move in report.moves[:_MOVES_SHOWN]), sep="\n")
        if not all(failed):
            console.print(f"Summary: {out / SUMMARY_FILE}")
            console.print(f"All regions: {out / REGIONS_FILE}")
    elif not any(failed):
        _print_result(console, report.outcomes[0], out)
    if any(failed):
        raise typer.Exit(SOME_FAILED)


def _tell(note: str) -> None:
    typer.echo(f"Note: {note}", err=True)


def _print_result(console: Console, outcome: Outcome, out: Path) -> None:
    folder = out / outcome.entry.folder.name  # as the user spelt it
    regions = read_table(outcome.entry.folder, "regions")
    figure = leading_figure(regions)
    shown = readable(regions.head(_ROWS_SHOWN), figure).drop(columns="Note", errors="ignore")
    table = Table(*shown.columns, box=None)
    for row in shown.itertuples(index=False):
        table.add_row(*row)
    console.print(table, soft_wrap=False)
    if len(regions) > len(shown):
        console.print(f"… and {len(regions) - len(shown)} more rows in regions.csv")
    console.print(figure.caption(regions))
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
