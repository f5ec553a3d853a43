"""What the stages of one `update` share: the pieces, the workers and the progress."""

from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from fractalseg.compute.workers import Workers
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.document import Document, Regions
from fractalseg.pipeline.maps import Convergence
from fractalseg.pipeline.passes import Outcome, Pass, Store, run_pass
from fractalseg.pipeline.pieces import Cache, Pieces
from fractalseg.pipeline.result import Result, Step
from fractalseg.settings import Settings, Stage

Value = TypeVar("Value")
Stepping: TypeAlias = Generator[Step, None, Value]


class Maps(NamedTuple):
    v: Any
    h: Any
    convergence: Convergence


@dataclass
class Run:
    document: Document
    earlier: Result | None  # on the same pixels
    cache: Cache
    pieces: Pieces
    workers: Workers
    folder: Path | None  # if the result's arrays go to disk
    scratch: ExitStack  # holds the folders of arrays that are needed only during the run
    settings: Settings  # with a value for every auto, once the first model is known
    fraction: float = 0.0  # how far along the run is
    # The last pass that draws also measures and solves if it can, and leaves the outcome here.
    tables: Tables | None = None
    maps: Maps | None = None

    @property
    def known_regions(self) -> list[Regions]:
        """The regions that the run may go on from."""
        earlier = None if self.earlier is None else self.earlier.drawn
        return [regions for regions in (earlier, self.document.base) if regions is not None]

    @property
    def is_to_solve(self) -> bool:
        return self.document.settings.maps and self.maps is None

    def earlier_up_to(self, stage: Stage) -> Result | None:
        """The earlier result, if its stages up to this one hold for the document."""
        if self.earlier is None or self.earlier.document.key(stage) != self.document.key(stage):
            return None
        return self.earlier

    def waiting(self) -> Step:
        """The step for work that has nothing to show."""
        return Step("model" if self.pieces.only is None else "textures", self.fraction)

    def advance(self, steps: Generator[Step | None, None, Value], until: float) -> Stepping[Value]:
        """Run a part of the work, whose own fractions lead from the present one to `until`."""
        start, until = self.fraction, max(until, self.fraction)
        try:
            while True:
                if (step := next(steps)) is None:
                    yield self.waiting()
                    continue
                self.fraction = max(self.fraction, start + (until - start) * step.fraction)
                yield replace(step, fraction=self.fraction)
                del step  # a large image has no room for one more copy of its maps
        except StopIteration as stop:
            return stop.value  # type: ignore[no-any-return]
        finally:
            steps.close()

    def do(self, task: Pass, until: float, *, is_final: bool = True) -> Stepping[Outcome]:
        """Do a pass. Unless its arrays are final, they are kept out of the result's folder."""
        passing = run_pass(
            self.pieces, task, self.workers, self.store(is_final), self.document.pooling
        )
        outcome = yield from self.advance(passing, until)
        self.tables = outcome.tables or self.tables
        if task.solves:
            self.maps = Maps(outcome.arrays["v"], outcome.arrays["h"], outcome.convergence)
        return outcome

    def store(self, is_final: bool) -> Store:
        if is_final:
            is_tidied = self.document.settings.removes_specks
            names = {"labels": "raw_labels" if is_tidied else "labels", "tidied": "labels"}
            return Store(self.pieces.source, self.folder, **names)
        if self.document.inputs.fits_in_memory:
            return Store(self.pieces.source, None)
        return Store(self.pieces.source, Path(self.scratch.enter_context(TemporaryDirectory())))

    def take_over(self, array: Any) -> Any:
        """An array of an earlier result. One in memory must not depend on that result's folder."""
        return array if array is None or self.folder is not None else np.asarray(array)
