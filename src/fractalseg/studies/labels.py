"""Find the region that is studied in each result, and refuse results in which it means another."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.matrices import best_pairs
from fractalseg.errors import InputError
from fractalseg.studies.saved import Saved, read_table

_NAMED = 5  # how many images an error names
_SAMPLED = 5  # results that describe the textures of one model
_OCTAVES = 3  # coarser ones are too noisy in a small region
_REMEDY = (
    "Segment the whole folder with one model (--one-model or --like, with --overwrite), or exclude "
    "these."
)


def list_some(results: Iterable[Saved]) -> str:
    names = [saved.name for saved in results]
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def find_labels(results: Sequence[Saved], label: int | str | None) -> tuple[dict[Saved, int], str]:
    """The number of the region in each result, and what to call it."""
    known = sorted({item for saved in results for item in saved.names.items()})
    choices = ", ".join(f"{number} ({name})" if name else str(number) for number, name in known)
    if isinstance(label, bool) or not isinstance(label, str | Integral) or not str(label).strip():
        raise InputError(f"Say which region to measure, by its name or number: {choices}.")
    wanted = str(label).strip()
    is_name = isinstance(label, str) and wanted.casefold() in {n.casefold() for _, n in known}
    if not is_name and wanted not in {str(number) for number, _ in known}:
        raise InputError(f"No region is called “{wanted}”. The regions are {choices}.")
    numbers = {}
    for saved in results:
        own = [number for number in saved.names if str(number) == wanted]
        if is_name:
            own = [k for k, name in saved.names.items() if name.casefold() == wanted.casefold()]
        if len(own) > 1:
            raise InputError(f"{saved.name} has several regions called “{wanted}”. Give a number.")
        if own:
            numbers[saved] = own[0]
    # A name that was given in one result holds for the others that the same model labelled.
    by_model = {saved.model: number for saved, number in numbers.items()}
    for saved in results:
        if saved.model in by_model and not saved.names[by_model[saved.model]]:
            numbers.setdefault(saved, by_model[saved.model])
    if lacking := [saved for saved in results if saved not in numbers]:
        raise InputError(
            f"The labels do not mean the same in all results: no region is “{wanted}” in "
            f"{list_some(lacking)}. {_REMEDY}"
        )
    titles = {saved.names[k].casefold(): saved for saved, k in numbers.items() if saved.names[k]}
    if len(titles) > 1:
        meanings = [f"“{saved.names[numbers[saved]]}” in {saved.name}" for saved in titles.values()]
        raise InputError(
            f"The labels do not mean the same in all results: label {wanted} is "
            f"{' and '.join(meanings[:2])}. Give the region's name, and not its number."
        )
    named = [saved.names[numbers[saved]] for saved in titles.values()]
    return numbers, named[0] if named else f"label {wanted}"


def check_meanings(labels: dict[Saved, int]) -> list[str]:
    """Refuse results whose own models gave the label to another texture, and note lesser doubts.

    A name proves little, since `--name 1=wound` names label 1 whatever it shows. So the textures of
    each model's regions are compared with those of the model that labelled the most results.
    """
    groups = defaultdict(list)
    for saved, label in labels.items():
        groups[saved.model, label].append(saved)
    if len(groups) == 1:
        return []
    textures = {key: _read_textures(group) for key, group in groups.items()}
    usual = max(groups, key=lambda key: (textures[key] is not None, len(groups[key])))
    reference, unlike = groups[usual][0], []
    for key, group in groups.items():
        own, other = textures[key], textures[usual]
        if len(group[0].names) != len(reference.names):
            unlike += [saved for saved in group if not saved.names[key[1]]]
        elif own is not None and other is not None:
            rows = list(group[0].names).index(key[1]), list(reference.names).index(usual[1])
            if not _can_pair(own, other, *rows):
                unlike += group
    if refused := [saved for saved in unlike if not _is_vouched_for(saved, labels[saved])]:
        raise InputError(
            f"The labels do not mean the same in {list_some(refused)} as in {reference.name}: "
            f"their regions differ in number, or their textures are swapped. {_REMEDY}"
        )
    notes = []
    if unlike:
        notes.append(
            f"The region has another texture in {', '.join(saved.name for saved in unlike)} than "
            f"in {reference.name}. Check that it is the same region."
        )
    models = {saved.model for saved in labels if not saved.is_corrected}
    if len(models) > 1:
        notes.append(
            f"The results come from {len(models)} models, which may draw the region differently. "
            "One model for the whole folder (--one-model or --like) treats all images alike."
        )
    return notes


def _is_vouched_for(saved: Saved, label: int) -> bool:
    """Whether a person has seen this result and knew what the label stands for."""
    is_accepted = saved.mark is not None and saved.mark.state == "accepted"
    if saved.names[label]:
        return is_accepted or saved.is_corrected or saved.started_from == "strokes"
    return saved.is_corrected and saved.started_from == "model"


def _read_textures(group: Sequence[Saved]) -> Floats | None:
    """The log amplitude of each label at each octave, less the mean over the labels."""
    found = []
    for saved in group[:: max(1, len(group) // _SAMPLED)]:
        levels = np.full((len(saved.names), _OCTAVES), np.nan)
        try:
            table = read_table(saved, "scaling")
        except InputError:  # the numbers of the study do not come from this table
            continue
        if {"octave", "log2_amplitude"} <= set(table):
            rows = zip(table["label"], table["octave"], table["log2_amplitude"], strict=True)
            for label, octave, level in rows:
                if label in saved.names and 1 <= octave <= _OCTAVES:
                    levels[list(saved.names).index(label), octave - 1] = level
        if np.isfinite(levels).all(axis=0).any():
            found.append(np.nan_to_num(levels - levels.mean(axis=0)))
    return np.median(found, axis=0) if found else None


def _can_pair(own: Floats, other: Floats, row: int, column: int) -> bool:
    """Whether pairing these two regions is nearly as good as the best pairing of all regions."""
    costs = np.square(own[:, None] - other).sum(axis=2)
    rest = np.delete(np.delete(costs, row, axis=0), column, axis=1)
    forced = costs[row, column] + (rest[best_pairs(-rest)].sum() if rest.size else 0)
    return bool(forced <= 1.5 * costs[best_pairs(-costs)].sum() + 1e-3)
