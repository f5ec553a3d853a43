"""What a study has found, as its figure and its report need it."""

from dataclasses import dataclass

import pandas as pd

from fractalseg.notes import Note
from fractalseg.studies.saved import Saved
from fractalseg.studies.times import Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis:
    replicates: pd.DataFrame
    conditions: pd.DataFrame
    notes: tuple[Note, ...]
    label: str
    measure: str
    control: str | None
    unit: str
    time_unit: str
    # The rest is for the report, and not for callers.
    title: str
    design: str  # where the design came from, in words
    points: list[Point]  # every image that has a place, even if it has no value
    labels: dict[Saved, int]  # the region's number in each of those results
    left_out: dict[Saved, str]  # the other results, each with the reason

    @property
    def quantity(self) -> str:
        """What was measured, as the title of an axis."""
        name = {"d50": "D50", "hurst_corrected": "Ĥ"}.get(self.measure, self.measure)
        text = f"{name[0].upper()}{name[1:].replace('_', ' ')} of {self.label}"
        return f"{text} ({self.unit})" if self.unit else text

    @property
    def time_title(self) -> str:
        if self.time_unit == "frame":
            return "Frame"
        return f"Time ({self.time_unit})" if self.time_unit else "Time"

    @property
    def times(self) -> list[float]:
        return sorted(self.conditions["time"].dropna().unique().tolist())
