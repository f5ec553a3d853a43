"""What several commands take alike."""

from typing import Annotated, Any

import typer

from fractalseg.errors import InputError


def option(*names: str, help: str, panel: str = "Options", metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=help, rich_help_panel=panel, show_default=False, metavar=metavar
    )


Names = Annotated[
    list[str] | None,
    option(
        "--name", help="Name a region, as in 1=wound. Repeat it for each.", metavar="LABEL=NAME"
    ),
]
Axes = Annotated[
    str | None, option(help="Axes such as TCYX, in place of the file's.", panel="Input")
]


def parsed_names(pairs: list[str] | None) -> dict[int, str]:
    names = {}
    for pair in pairs or ():
        label, equals, name = pair.partition("=")
        if not (equals and label.strip().isdecimal()):
            raise InputError(
                f"--name cannot be {pair!r}. Give a label and its name, as in 1=wound."
            )
        names[int(label)] = name
    return names
