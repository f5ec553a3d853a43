"""`fractalseg gui` and `fractalseg demo`."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from fractalseg.errors import InputError

DEMO_SAMPLE = "mixture"


def gui(
    image: Annotated[
        Path | None, typer.Argument(help="An image, a folder of frames, or a result.")
    ] = None,
) -> None:
    """Open napari with the Segment dock."""
    if obstacle := _obstacle():
        raise InputError(f"{obstacle} `fractalseg segment` works without a window.")
    from fractalseg.gui.launch import launch

    launch(image)


def demo(
    out: Annotated[
        Path, typer.Option("--out", "-o", help="Where the result goes when there is no display.")
    ] = Path("demo-output"),
) -> None:
    """Segment a mixture of two real textures: in napari, or here if there is no display."""
    if not (obstacle := _obstacle() or _qt_failure()):
        from fractalseg.gui.launch import launch

        launch(sample=DEMO_SAMPLE)
        return
    from fractalseg.batch.naming import plan
    from fractalseg.batch.template import Template
    from fractalseg.cli.terminal import run_batch
    from fractalseg.compute.compiling import start_compiling
    from fractalseg.compute.workers import Workers
    from fractalseg.io.samples import SAMPLES

    sample = SAMPLES[DEMO_SAMPLE]
    typer.echo(f"{obstacle} Segmenting the sample “{sample.title}” here instead.")
    start_compiling(everything=False)
    run_batch(plan([sample.path], out), out, Template(), Workers(), overwrite=False)


def _obstacle() -> str | None:
    """Why no window can open, if none can."""
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform.startswith("linux") and not has_display:
        return "There is no display."
    if not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        return "There is no Qt binding: install PyQt6 or PySide6."
    return None


def _qt_failure() -> str | None:
    """Why Qt cannot start, if it cannot.

    Qt ends the whole process if a system library is missing, so another process tries first.
    """
    if not sys.platform.startswith("linux"):
        return None
    trial = "from qtpy.QtWidgets import QApplication; QApplication([])"
    if subprocess.run([sys.executable, "-P", "-c", trial], capture_output=True).returncode == 0:
        return None
    return "Qt cannot open a window: the display is out of reach, or system libraries are missing."
