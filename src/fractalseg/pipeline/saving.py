"""Run a job into a folder."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.io.destination import staged
from fractalseg.pipeline.result import load, write_result
from fractalseg.pipeline.steps import Step, Steps


def run_into(
    folder: Path,
    start: Callable[[Path], Steps],
    stage: AbstractContextManager[Path] | None = None,
    origin: dict[str, Any] | None = None,
) -> Steps:
    """`start` is given a staging folder, where a large run may write its arrays as it goes.

    Without a `stage` to provide that folder, no earlier result is replaced.
    """
    with stage or staged(folder, overwrite=False) as staging:
        for step in start(staging):
            if step.result is None:
                yield step
            else:
                write_result(step.result, staging, origin)
    # Arrays on disk have moved with their folder.
    yield step if isinstance(step.labels, np.ndarray) else Step.ending_in(load(folder))
