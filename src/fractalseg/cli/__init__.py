"""The `fractalseg` command."""

from fractalseg.cli.app import main, run

__all__ = ["main", "run"]
