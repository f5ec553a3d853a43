"""The keywords that the public functions share, each defined once.

A function declares them as `**options: Unpack[...]`, from which editors and type checkers complete
them. `shows_keywords` puts the same names into its signature, for `help` and for notebooks.
"""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar, get_args

from fractalseg.pipeline.model import Model
from fractalseg.pipeline.result import Result
from fractalseg.settings import Settings

Function = TypeVar("Function", bound=Callable[..., Any])


class SettingKeywords(TypedDict, total=False):
    """The fields of `Settings`, which has their defaults and help. A test keeps the two alike."""

    n_regions: int | Literal["auto"]
    guess: int
    brightness: Sequence[float] | Literal["auto"] | None
    lam: float | Literal["auto"]
    alpha: float | Literal["auto"]
    refine: bool
    min_area: int | dict[int, int]
    split: Sequence[int]
    across_slices: bool
    appearance: Literal["auto", "on", "off"]
    pretrained: bool
    threshold: Literal["both", "h"]
    penalty: Literal["rof", "joint", "coupled"]
    neighbourhood: Literal["tight", "dyadic"]
    wavelet: str
    octaves: tuple[int, int]
    hurst_octaves: tuple[int, int]
    integration: float
    solver: Literal["auto", "admm", "acpd", "pd", "fista", "dfb"]
    tol: float | Literal["auto", "paper"]
    max_iter: int
    channel: int | None
    maps: bool
    specimen_only: bool
    clean: bool


class ImageKeywords(SettingKeywords, total=False):
    """How an image is read, and what its labels are called. `segment` describes each."""

    mask: Any
    names: Mapping[int, str] | None
    channel_axis: int | None
    axes: str | None
    pixel_size: float | tuple[float, float] | None
    pixel_unit: str | None
    frame_interval: float | None
    z_spacing: float | None
    frames: slice | range | tuple[int | None, ...] | str | None
    series: int | None
    background: Any


class JobKeywords(ImageKeywords, total=False):
    """What the regions are to come from, if not from one click."""

    scribbles: Any
    model: Model | None
    previous: Result | None


class RunKeywords(JobKeywords, total=False):
    """Where the work is done and written."""

    out: str | os.PathLike[str] | None
    tile: int | None
    jobs: int | None
    scheduler: str | None


def shows_keywords(function: Function) -> Function:
    """Spell out `**options: Unpack[...]` in the signature of `function`. Calls are not affected."""
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    (keywords,) = get_args(options.annotation)
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    # The settings come last, since they are many and seldom needed.
    for name, kind in sorted(
        keywords.__annotations__.items(), key=lambda item: item[0] in defaults
    ):
        named.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=kind
            )
        )
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    return function
