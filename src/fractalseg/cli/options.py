"""The options that several commands share, and a flag for each field of Settings."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_origin

import typer

from fractalseg.errors import InputError
from fractalseg.settings import Settings

Command = TypeVar("Command", bound=Callable[..., None])

_RENAMED = {"n_regions": "regions"}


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


def parsed_pixel_size(text: str | None) -> float | tuple[float, float] | None:
    if text is None:
        return None
    try:
        sides = tuple(map(float, text.lower().replace("×", "x").split("x", 1)))
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is neither a number nor HEIGHTxWIDTH.", param_hint="--pixel-size"
        ) from None
    return (sides[0], sides[1]) if len(sides) > 1 else sides[0]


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


def with_settings_flags(command: Command) -> Command:
    """Turn the fields of Settings into flags that fill `**changes`, with None if not given."""
    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    flags = [_flag(name) for name in Settings.model_fields]
    command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    command.__annotations__.update({flag.name: flag.annotation for flag in flags})
    return command


def _flag(name: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    spelling = _RENAMED.get(name, name).replace("_", "-")
    # Settings parses and checks the text, so that the messages are the same everywhere.
    kind: Any = str
    declaration, metavar, default = f"--{spelling}", "VALUE", str(field.default).lower()
    if field.annotation is bool:
        kind, declaration = bool, f"--{spelling}/--no-{spelling}"
    elif name == "min_area":
        kind, metavar = list[str], "[LABEL=]PIXELS"
    elif name == "split":
        kind, metavar, default = list[str], "LABEL", "none"
    elif get_origin(field.annotation) is tuple:
        kind, metavar, default = tuple[int, int], "FIRST LAST", "{} {}".format(*field.default)
    option = typer.Option(
        declaration,
        help=f"{field.description} Default: {default}.",
        metavar=None if kind is bool else metavar,
        show_default=False,
        rich_help_panel="Settings",
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
