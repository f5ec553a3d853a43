"""The `fractalseg` command."""

from fractalseg.cli.app import main

__all__ = ["main"]
