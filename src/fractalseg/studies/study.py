"""`fractalseg.study`: read a folder of results, and compare its conditions."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from fractalseg.errors import InputError
from fractalseg.io.paths import full_path
from fractalseg.io.results import explaining
from fractalseg.io.staging import whole_file
from fractalseg.io.text import write_csv
from fractalseg.notes import Note, NoteKind
from fractalseg.studies import replicates as pooling
from fractalseg.studies.analysis import Analysis
from fractalseg.studies.comparing import compare_conditions
from fractalseg.studies.design import Place, read_design
from fractalseg.studies.labels import check_meanings, find_labels
from fractalseg.studies.measuring import NAMED_MEASURES, list_measures, measure_results
from fractalseg.studies.proposing import propose_pattern
from fractalseg.studies.saved import Saved, find_results, read_table
from fractalseg.studies.times import place_in_time

FILES = ("replicates.csv", "conditions.csv", "figure.svg", "figure.png", "report.html")


class Study(Analysis):
    """The comparison of conditions that `fractalseg.study` returns.

    Attributes
    ----------
    replicates : pandas.DataFrame
        A row for each replicate and time: `condition`, `replicate`, `time`, `value`, and the count
        of its `images`. The time is NaN in a study that has none.
    conditions : pandas.DataFrame
        A row for each condition and time: `n`, `mean`, `sd`, Student's 95 % interval from `low` to
        `high`, and against the control the `difference`, Dunnett's 95 % interval from
        `difference_low` to `difference_high`, and `p`.
    notes : tuple of str
        What was missing, unmatched, excluded or in doubt.
    label, measure, control : str
        What was compared.
    unit, time_unit : str
        The units of the values and of the times. Both tables end with these two columns.
    """

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write replicates.csv, conditions.csv, figure.svg, figure.png and report.html.

        Parameters
        ----------
        folder : path
            It is made if need be. Its other files are left alone.
        overwrite : bool
            Replace files of those names.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        # Imported here, since matplotlib is slow to load and only the figure needs it.
        from fractalseg.studies.figure import render_figure
        from fractalseg.studies.report import render_report

        target = full_path(folder)
        require_room(target, overwrite)
        svg, png = render_figure(self)
        report = render_report(self, svg)
        with explaining(target), ExitStack() as stack:
            staged = {name: stack.enter_context(whole_file(target / name)) for name in FILES[::-1]}
            write_csv(self.replicates, staged["replicates.csv"])
            write_csv(self.conditions, staged["conditions.csv"])
            staged["figure.svg"].write_bytes(svg)
            staged["figure.png"].write_bytes(png)
            staged["report.html"].write_bytes(report.encode(errors="replace"))
            # A table that a spreadsheet holds open must fail before any file is replaced.
            for name in FILES:
                if (target / name).exists():
                    (target / name).open("ab").close()
        return target

    def __repr__(self) -> str:
        table = self.conditions.drop(columns=["unit", "time_unit"]).to_string(max_rows=60)
        return f"{self.quantity}\n{table}" + "".join(f"\nNote: {note}" for note in self.notes)


def require_room(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give the name of a folder.")
    if not overwrite and (taken := [name for name in FILES if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}. Overwrite it, or choose another.")


def study(
    results: str | os.PathLike[str],
    *,
    pattern: str | None = None,
    sheet: str | os.PathLike[str] | None = None,
    label: int | str | None = None,
    measure: str = "fraction",
    control: str | None = None,
    average_frames: bool = False,
) -> Study:
    """Compare conditions, from the saved results of a folder. Nothing is segmented.

    The replicate is the unit: its fields are averaged, so images never raise n.

    Parameters
    ----------
    results : path
        The folder that a batch wrote, or any folder of saved results.
    pattern : str, optional
        What the images' names mean, as in ``"{condition}_w{replicate}_{time}h_f{field}"``. It may
        also have ``{well}``, ``{plate}``, ``/`` after a subfolder, and ``*`` for any text.
    sheet : path, optional
        A CSV or xlsx file with a column `condition`, and a column `image` or `well`; or a map of
        the plate. It may be given together with a pattern.
    label : str or int
        The name or the number of the region to measure.
    measure : str
        ``"fraction"``, from 0 to 1; ``"closure"``, the per cent of its first area that a replicate
        has lost; ``"d50"``; or a numeric column of the regions table, in real units.
    control : str, optional
        The condition with which the others are compared.
    average_frames : bool
        Take the mean over the frames of each time-lapse, instead of following it in time.

    Returns
    -------
    Study
        With the tables `replicates` and `conditions`, `notes`, and `save`.

    Raises
    ------
    InputError
        Among other causes, if labels or units do not mean the same in all results.

    References
    ----------
    C. W. Dunnett, "A Multiple Comparison Procedure for Comparing Several Treatments with a
    Control", Journal of the American Statistical Association 50, 1096-1121, 1955.

    Examples
    --------
    >>> import fractalseg as fs
    >>> from numpy import indices
    >>> def well(width, seed):
    ...     return fs.synthesize(96, (0.2, 0.8), 1, indices((96, 96))[1] < width, seed=seed)[0]
    >>> model = fs.segment(well(48, 0)).model
    >>> for seed, name in enumerate(["ctrl_1", "ctrl_2", "drug_1", "drug_2"]):
    ...     image = well(30 if "ctrl" in name else 60, seed)
    ...     result = fs.segment(image, model=model, maps=False, out=f"results/{name}")
    >>> study = fs.study("results", pattern="{condition}_{replicate}", label=2, control="ctrl")
    >>> study.conditions["mean"].round(1).tolist()
    [0.3, 0.6]
    >>> (study.save("study") / "report.html").exists()
    True
    """
    folder = full_path(results)
    found, unreadable = find_results(folder)
    names = [saved.name for saved in found]
    if pattern is None and sheet is None:
        raise InputError(f"Give a pattern or a sheet.{_suggest(names)}")
    design = read_design(names, pattern, sheet)
    places, left_out = _set_aside(found, design.places)
    if not places:
        saved, reason = next(iter(left_out.items()))
        raise InputError(f"No image is left to study. {saved.name}: {reason}.{_suggest(names)}")

    labels, title = find_labels(list(places), label)
    doubts = check_meanings(labels)
    measure = str(measure).strip().removeprefix("calibrated_")
    measured = measure_results(labels, measure)
    points, time_unit, time_notes = place_in_time(measured.readings, places, average_frames)
    usable = [point for point in points if not math.isnan(point.value)]
    if not usable:
        raise InputError(f"{title} has no value of {measure} in any image. Choose another measure.")
    present = {point.condition for point in usable}
    control = _find_control(control, [name for name in design.conditions if name in present])
    courses = pooling.group_points(usable, sorted(design.conditions, key=lambda c: c != control))

    gaps = [*unreadable, *_list_reasons(left_out)]
    gaps += pooling.note_undefined(points, measure, time_unit)
    gaps += pooling.note_missing(courses, time_unit)
    if measure == "closure":
        replicates, unpaired = pooling.measure_closure(courses, time_unit)
        unit, baseline = "%", replicates["time"].min()
        gaps += unpaired
    else:
        replicates = pooling.average_replicates(courses)
        unit, baseline = measured.unit, None
    conditions, lacking = compare_conditions(replicates, control, time_unit, baseline)
    doubts += [*design.notes, *pooling.note_doubles(courses), *measured.notes, *time_notes]
    doubts += [*_list_warnings(places), *lacking]

    placed = {point.saved for point in points}
    left_out |= {saved: "see the notes" for saved in places if saved not in placed}
    sources = [f"the pattern {pattern}"] if pattern else []
    if sheet is not None:
        sources.append(f"the sheet {full_path(sheet).name}")
    return Study(
        replicates=replicates.assign(unit=unit, time_unit=time_unit),
        conditions=conditions.assign(unit=unit, time_unit=time_unit),
        notes=(
            *(Note(NoteKind.LEFT_OUT, text) for text in dict.fromkeys(gaps)),
            *(Note(NoteKind.DOUBT, text) for text in doubts),
        ),
        label=title,
        measure=measure,
        control=control,
        unit=unit,
        time_unit=time_unit,
        title=folder.resolve().name,
        design=" and ".join(sources),
        points=points,
        labels=labels,
        left_out=left_out,
    )


def _suggest(names: list[str]) -> str:
    proposal = propose_pattern(names)
    return f" The pattern {proposal} may fit these names." if proposal else ""


def _set_aside(
    found: list[Saved], places: list[Place]
) -> tuple[dict[Saved, Place], dict[Saved, str]]:
    """The results that take part with their places, and the others with the reason."""
    kept, left_out = {}, {}
    for saved, place in zip(found, places, strict=True):
        if saved.mark is not None and saved.mark.state == "excluded":
            left_out[saved] = f"excluded ({saved.mark.reason})"
        elif place.exclusion:
            left_out[saved] = f"excluded in the sheet ({place.exclusion})"
        elif place.problem:
            left_out[saved] = place.problem
        else:
            kept[saved] = place
    return kept, left_out


def _find_control(control: str | None, conditions: list[str]) -> str | None:
    if control is None:
        return None
    wanted = str(control).strip()
    if wanted in conditions:
        return wanted
    alike = [name for name in conditions if name.casefold() == wanted.casefold()]
    if len(alike) != 1:
        raise InputError(
            f"The control “{wanted}” is not among the conditions that have a value: "
            f"{', '.join(conditions)}."
        )
    return alike[0]


def _list_reasons(left_out: dict[Saved, str]) -> list[str]:
    names = defaultdict(list)
    for saved, reason in left_out.items():
        names[reason].append(saved.name)
    return [f"Left out, {reason}: {', '.join(own)}." for reason, own in names.items()]


def _list_warnings(results: Iterable[Saved]) -> list[str]:
    names = defaultdict(list)
    for saved in results:
        for note in saved.notes:
            if note.kind == NoteKind.DOUBT:
                names[note].append(saved.name)
        if saved.mark is not None and saved.mark.state == "changed":
            names[
                Note(NoteKind.DOUBT, "The regions have changed since they were accepted.")
            ].append(saved.name)
    return [f"Warning for {', '.join(own)}: {text}" for text, own in names.items()]


class Choices(NamedTuple):
    """What a form for a study can offer."""

    names: list[str]  # of the images, for `propose_pattern` and `read_names`
    labels: list[int | str]  # each region's name, or its number if it has none
    measures: list[str]


def list_choices(results: str | os.PathLike[str]) -> Choices:
    """What the results in a folder can be studied by. Only one table is read.

    Parameters
    ----------
    results : path
        The folder of results.

    Returns
    -------
    Choices
        The images' `names`, the `labels` and the `measures`.

    Examples
    --------
    >>> propose_pattern(list_choices("results").names)  # doctest: +SKIP
    '{condition}_w{replicate}_{time}h'
    """
    found, _ = find_results(full_path(results))
    labels = [name or number for saved in found for number, name in saved.names.items()]
    measures = list(NAMED_MEASURES)
    for saved in found:
        with suppress(InputError):  # the study itself names a damaged result
            measures = list_measures(read_table(saved, "regions"))
            break
    return Choices([saved.name for saved in found], list(dict.fromkeys(labels)), measures)
