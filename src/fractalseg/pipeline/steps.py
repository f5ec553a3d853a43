"""What a run reports on its way."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Self, TypeAlias

from fractalseg.arrays import Floats, Labels
from fractalseg.pipeline.result import Result
from fractalseg.settings import Settings


@dataclass(frozen=True, eq=False)
class Step:
    """Progress. The arrays are never written to again; treat them as read-only too."""

    stage: str  # leaders, textures, preview, regions, maps, model, frames, tiles, and last: done
    fraction: float  # roughly how far along the run is, 0 to 1
    v: Floats | None = None
    h: Floats | None = None
    iteration: int = 0
    gap: float = math.inf  # until the solver has certified something
    labels: Labels | None = None
    settings: Settings | None = None  # once every auto has its value
    result: Result | None = None
    interim: Result | None = None  # all but v and h, from the moment that the regions are final

    @classmethod
    def ending_in(cls, result: Result) -> Self:
        return cls(
            "done",
            1.0,
            result.v,
            result.h,
            result.iterations,
            result.gap,
            result.labels,
            result.settings,
            result,
        )


Steps: TypeAlias = Generator[Step, None, None]
