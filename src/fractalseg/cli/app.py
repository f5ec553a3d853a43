"""The commands, and the one place where an error becomes a message."""

import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from fractalseg import __version__
from fractalseg.cli.segment import segment
from fractalseg.cli.study import study
from fractalseg.cli.synthesize import synthesize
from fractalseg.cli.teach import teach
from fractalseg.cli.window import demo, gui
from fractalseg.errors import InputError

BAD_INPUT = 2
_YOUNG_OBJECTS = 200_000  # allocations between two runs of the garbage collector

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (segment, teach, study, synthesize, gui, demo):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _about(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Find regions that differ in texture, with no training data."""
    if version:
        typer.echo(__version__)
        raise typer.Exit


def run() -> None:
    """The entry point of the process.

    The imports make about a million objects that never become garbage. To save scanning them, the
    collector runs less often than usual, and not at exit.
    """
    # Worker processes must not import a user's signal.py or socket.py from the current folder.
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    gc.set_threshold(_YOUNG_OBJECTS, 50, 50)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write files and pipes in a code page that has no λ or Ĥ. A terminal, or
            # an encoding that the user has named, may lack them too, but is respected.
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="replace")
    try:
        app(arguments, prog_name="fractalseg")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:
        if error.filename is None:
            raise
        message = f"Cannot use {error.filename}: {error.strerror}. Check the path and your rights."
        typer.echo(f"Error: {message}", err=True)
        sys.exit(BAD_INPUT)
