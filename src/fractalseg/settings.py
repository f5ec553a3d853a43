"""Every parameter, with its default and its help. Widgets, flags and saved files derive from it."""

import difflib
import inspect
import re
import textwrap
from collections.abc import Mapping
from enum import IntEnum
from functools import cache
from typing import Annotated, Any, Literal, Self

import pywt
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, field_validator

from fractalseg.errors import InputError

MAX_REGIONS = 12
MAX_OCTAVE = 8
PAPER_TOLERANCES = {"rof": 5e-3, "joint": 5e-3, "coupled": 1e-4}
# The rof problem weighs its data far less than the others do, so their λ would flatten its h.
PAPER_LAMBDAS = {"rof": 2.0, "joint": 30.0, "coupled": 30.0}
# The gaps at which h has settled to within 2 % of its spread; see docs/performance.md.
SETTLED_GAPS = {"rof": 5e-4, "joint": 1e-3, "coupled": 3e-3}

Auto = Literal["auto"]
MinArea = int | dict[int, int]  # for all labels, or for some
_Weight = Annotated[float, Field(ge=1e-6, le=1e6)]
_Gap = Annotated[float, Field(gt=0, lt=1)]
_Label = Annotated[int, Field(ge=1)]
_Area = Annotated[int, Field(ge=0)]
_Octave = Annotated[int, Field(ge=1, le=MAX_OCTAVE)]


class Stage(IntEnum):
    """The stages of a run, in their order. Each setting names those that read it.

    A run that goes on from an earlier result reuses the stages before the first one that reads a
    changed setting. The maps depend on PREPARE alone, whatever lies between.
    """

    PREPARE = 1  # read the planes, and say how their features are computed
    FIT = 2  # find or teach the first model
    DRAW = 3  # label the pixels, and apply the strokes and the paint
    TIDY = 4  # remove the specks
    MEASURE = 5
    MAPS = 6
    RESULT = 7  # decide what the result holds


class Settings(BaseModel):
    """How to segment. It is frozen, and `replace` gives a changed copy.

    Parameters
    ----------
    {fields}

    Examples
    --------
    >>> import fractalseg as fs
    >>> settings = fs.Settings(n_regions=3, min_area={1: 400})
    >>> settings.n_regions, settings.lam
    (3, 'auto')
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    n_regions: Annotated[Annotated[int, Field(ge=1, le=MAX_REGIONS)] | Auto, Stage.FIT] = Field(
        default=2,
        title="Regions",
        description=f"How many textures to tell apart, 1 to {MAX_REGIONS}, or auto to count them.",
    )
    guess: Annotated[int, Stage.FIT] = Field(
        default=1,
        ge=1,
        title="Guess",
        description="Which of the distinct partitions that one click finds, from 1 for the best. "
        "After the last they start again.",
    )
    brightness: Annotated[tuple[float, ...] | Auto | None, Stage.FIT] = Field(
        default=None,
        title="By brightness",
        description="Make the regions by grey value alone, darkest first. Give the values to cut "
        "at in the image's units, such as 41.25 or 60,180, or auto for Otsu's.",
    )
    lam: Annotated[_Weight | Auto, Stage.DRAW, Stage.MAPS] = Field(
        default="auto",
        title="Smoothing (λ)",
        description="A positive number, or auto. Higher gives fewer, rounder regions; lower keeps "
        "small details and more noise.",
    )
    alpha: Annotated[_Weight | Auto, Stage.MAPS] = Field(
        default="auto",
        title="Regularity weight (α)",
        description="A positive number, or auto. Higher smooths the regularity map h more than the "
        "map v. It moves the regions only when they are not refined.",
    )
    refine: Annotated[bool, Stage.FIT] = Field(
        default=True,
        title="Refine regions",
        description="Draw the regions from a model of each texture, which is sharper than "
        "thresholding the maps.",
    )
    min_area: Annotated[_Area | dict[_Label, _Area], Stage.TIDY] = Field(
        default=0,
        title="Smallest object",
        description="In pixels, or voxels in a z-stack, 0 or more. Smaller specks and holes take "
        "the label around them. Give one number for all labels, or such as 1=400,2=50 for those "
        "alone.",
    )
    split: Annotated[tuple[_Label, ...], Stage.MEASURE] = Field(
        default=(),
        title="Split touching objects",
        description="The labels, such as 2 or 2,3, whose objects are cut apart at their necks. "
        "The regions do not change.",
    )
    across_slices: Annotated[bool, Stage.DRAW] = Field(
        default=True,
        title="Smooth across slices",
        description="In a z-stack, let neighbouring slices help each other, the more the closer "
        "they lie.",
    )
    appearance: Annotated[Literal["auto", "on", "off"], Stage.PREPARE] = Field(
        default="auto",
        title="Brightness and colour",
        description="auto: strokes may use brightness and colour, and one click colour alone. "
        "on: one click uses brightness too. off: texture alone.",
    )
    pretrained: Annotated[bool, Stage.FIT] = Field(
        default=False,
        title="Pretrained network",
        description="Let a pretrained network (DINOv2) vote beside the texture features. It helps "
        "where regions differ in structure, takes some seconds for each image, and downloads 84 MB "
        "on first use.",
    )
    threshold: Annotated[Literal["both", "h"], Stage.FIT] = Field(
        default="both",
        title="Threshold",
        description="The maps that give the regions when they are not refined: both, or h alone "
        "as in the paper.",
    )
    penalty: Annotated[Literal["rof", "joint", "coupled"], Stage.PREPARE] = Field(
        default="coupled",
        title="Penalty",
        description="coupled makes v and h change at the same places, joint smooths each on its "
        "own, and rof smooths h alone.",
    )
    neighbourhood: Annotated[Literal["tight", "dyadic"], Stage.PREPARE] = Field(
        default="tight",
        title="Leaders",
        description="tight looks at 3×3 pixels at every octave and keeps edges in place; dyadic "
        "widens with the octave, as in the paper.",
    )
    wavelet: Annotated[str, Stage.PREPARE] = Field(
        default="sym3",
        title="Wavelet",
        description="Any orthogonal wavelet of PyWavelets, such as sym3, db2 or haar.",
    )
    octaves: Annotated[tuple[_Octave, _Octave], Stage.PREPARE] = Field(
        default=(1, 3),
        title="Octaves",
        description=f"The first and last scale of the maps and regions, from 1 to {MAX_OCTAVE}. "
        "Octave j sees details of about 2^j pixels; raise both for a blurred or coarse texture.",
    )
    hurst_octaves: Annotated[tuple[_Octave, _Octave], Stage.PREPARE] = Field(
        default=(2, 5),
        title="Octaves of Ĥ",
        description=f"The first and last scale, from 1 to {MAX_OCTAVE}, of the line whose slope is "
        "each region's Ĥ.",
    )
    integration: Annotated[float, Stage.PREPARE] = Field(
        default=1.0,
        ge=0,
        le=3,
        title="Integration",
        description="The order, 0 to 3, that is added to every slope. With 1 a stationary texture "
        "reads H, and a rough surface H + 1.",
    )
    solver: Annotated[Literal["auto", "admm", "acpd", "pd", "fista", "dfb"], Stage.MAPS] = Field(
        default="auto",
        title="Solver",
        description="auto takes the fastest, admm. acpd, pd, fista and dfb are the paper's; all "
        "reach the same maps.",
    )
    tol: Annotated[_Gap | Literal["auto", "paper"], Stage.MAPS] = Field(
        default=1e-4,
        title="Tolerance",
        description="Stop when the duality gap, a bound on the maps' relative distance from the "
        "optimum, is under this number (between 0 and 1). auto stops once no more change could "
        "be seen in the maps, and paper takes the paper's values.",
    )
    max_iter: Annotated[int, Stage.MAPS] = Field(
        default=250_000,
        ge=1,
        title="Iteration limit",
        description="Stop after this many iterations, 1 or more, even if the gap is not yet small.",
    )
    channel: Annotated[Annotated[int, Field(ge=0)] | None, Stage.PREPARE] = Field(
        default=None,
        title="Channel",
        description="The one channel to analyse, counted from 0. Without it, the regions use all, "
        "and v, h and Ĥ the luminance or the channels' mean.",
    )
    maps: Annotated[bool, Stage.RESULT] = Field(
        default=True,
        title="Compute v and h",
        description="Turn it off for regions and tables alone, which is much quicker.",
    )
    specimen_only: Annotated[bool, Stage.PREPARE] = Field(
        default=True,
        title="Specimen only",
        description="Leave out a data bar, a scale bar, a time stamp and a dark surround.",
    )
    clean: Annotated[bool, Stage.PREPARE] = Field(
        default=True,
        title="Ignore artefacts",
        description="Repair hot pixels, leave out padding, and keep black or saturated "
        "patches out of Ĥ.",
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error, values)) from None

    def __hash__(self) -> int:
        return hash(self.model_dump_json())  # pydantic's own cannot hash a dict

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """The published method and nothing else.

        Parameters
        ----------
        **changes
            Fields that are to differ from it.

        Returns
        -------
        Settings

        References
        ----------
        B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
        Segmentation can be cast into a Strongly Convex Optimization Problem?",
        arXiv:1910.05246, 2019.

        Examples
        --------
        >>> import fractalseg as fs
        >>> fs.Settings.paper(solver="fista").octaves
        (2, 5)
        """
        published = cls(
            lam=PAPER_LAMBDAS["coupled"],
            alpha=3,
            refine=False,
            across_slices=False,
            appearance="off",
            threshold="h",
            neighbourhood="dyadic",
            octaves=(2, 5),
            solver="acpd",
            tol="paper",
            specimen_only=False,
            clean=False,
        )
        return published.replace(**changes)

    def replace(self, **changes: Any) -> Self:
        """Make a checked copy with some fields changed.

        Parameters
        ----------
        **changes
            The new values. The paper's λ follows a change of penalty.

        Returns
        -------
        Settings

        Examples
        --------
        >>> import fractalseg as fs
        >>> fs.Settings.paper().replace(penalty="rof").lam
        2.0
        """
        values = {**self.model_dump(), **changes}
        if "lam" not in changes and self.tol == "paper" and self.lam == PAPER_LAMBDAS[self.penalty]:
            values["lam"] = PAPER_LAMBDAS.get(str(values["penalty"]), self.lam)
        return type(self)(**values)

    def up_to(self, stage: Stage) -> Self:
        """A copy with the defaults for all that is read only after `stage`."""
        stages = {earlier for earlier in Stage if earlier <= stage}
        if not self.refine and stage >= Stage.FIT:  # unrefined regions are cut from the maps
            stages.add(Stage.MAPS)
        return type(self)(**self.read_by(*stages))

    def read_by(self, *stages: Stage) -> dict[str, Any]:
        """The values that any of these stages reads."""
        fields = type(self).model_fields
        return {
            name: value for name, value in self if any(s in fields[name].metadata for s in stages)
        }

    @property
    def tolerance(self) -> float:
        """`tol` as a number."""
        if isinstance(self.tol, str):
            return {"auto": SETTLED_GAPS, "paper": PAPER_TOLERANCES}[self.tol][self.penalty]
        return self.tol

    @property
    def removes_specks(self) -> bool:
        return isinstance(self.min_area, dict) or self.min_area > 1

    @property
    def method(self) -> str:
        """`solver` with auto resolved."""
        return "admm" if self.solver == "auto" else self.solver

    @field_validator(
        "n_regions",
        "guess",
        "min_area",
        "lam",
        "alpha",
        "integration",
        "max_iter",
        "channel",
        mode="before",
    )
    @classmethod
    def _not_a_switch(cls, value: Any) -> Any:
        if isinstance(value, bool):  # which would pass for 0 or 1
            raise ValueError("it takes a number")
        return value

    @field_validator("brightness", mode="before")
    @classmethod
    def _read_cuts(cls, value: Any) -> Any:
        """One number, several, or text that lists them, as a flag or a control gives it."""
        if hasattr(value, "tolist"):
            value = value.tolist()
        if value is None or (isinstance(value, str) and value.strip().lower() in ("", "none")):
            return None
        if isinstance(value, str):
            if value.strip().lower() == "auto":
                return "auto"
            value = value.replace(",", " ").split()
        if not isinstance(value, list | tuple):
            value = [value]
        if any(isinstance(item, bool) for item in value):
            raise ValueError("it takes numbers")
        try:
            cuts = sorted(float(item) for item in value)
        except (TypeError, ValueError):
            raise ValueError("it takes numbers") from None
        if not 0 < len(set(cuts)) == len(cuts) < MAX_REGIONS:
            raise ValueError(f"it takes 1 to {MAX_REGIONS - 1} different values")
        return cuts

    @field_validator("min_area", mode="before")
    @classmethod
    def _read_areas(cls, value: Any) -> Any:
        """Text may list labels with their areas, and a flag may be given once for each."""
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            value = ",".join(value) if "=" in "".join(value) else "".join(value[-1:])
        if isinstance(value, str) and "=" in value:
            pairs = [
                part.split("=") for part in re.sub(r"\s*=\s*", "=", value).replace(",", " ").split()
            ]
            if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
                raise ValueError("it takes one number, or each label once with its own")
            value = dict(pairs)
        if not isinstance(value, Mapping):
            return value
        if any(isinstance(item, bool) for pair in value.items() for item in pair):
            raise ValueError("it takes numbers")
        try:
            areas = TypeAdapter(dict[_Label, _Area]).validate_python(value)
        except ValidationError:
            raise ValueError("it takes labels from 1, each with a whole number of pixels") from None
        return {label: area for label, area in sorted(areas.items()) if area > 1} or 0

    @field_validator("split", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        """One label, several, or text that lists them, as the command line gives it."""
        value = value.tolist() if hasattr(value, "tolist") else value
        labels: list[Any] = []
        for item in value if isinstance(value, list | tuple | set | range) else [value]:
            if isinstance(item, bool):
                raise ValueError("it takes labels")
            labels += item.replace(",", " ").split() if isinstance(item, str) else [item]
        return [] if labels in ([None], ["none"]) else labels

    @field_validator("split")
    @classmethod
    def _sorted(cls, labels: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(labels)))

    @field_validator("octaves", "hurst_octaves")
    @classmethod
    def _rising(cls, octaves: tuple[int, int]) -> tuple[int, int]:
        if octaves[0] >= octaves[1]:
            raise ValueError("a slope needs two octaves, so the last must be above the first")
        return octaves

    @field_validator("wavelet")
    @classmethod
    def _orthogonal(cls, name: str) -> str:
        if name not in orthogonal_wavelets():
            raise ValueError("it is not an orthogonal wavelet")
        return name


def _describe_fields() -> str:
    """The docstring's parameters, from the same help that the flags and the controls show."""
    return "\n".join(
        f"{name} : default {field.default!r}\n"
        + textwrap.indent(textwrap.fill(field.description or "", 88), "    ")
        for name, field in Settings.model_fields.items()
    )


Settings.__doc__ = inspect.cleandoc(Settings.__doc__ or "").replace("{fields}", _describe_fields())


def with_solver_resolved(settings: Settings) -> Settings:
    """`settings` with the solver and tolerance that will be used, in place of auto and paper."""
    return settings.replace(solver=settings.method, tol=settings.tolerance)


@cache
def orthogonal_wavelets() -> tuple[str, ...]:
    """The names that `wavelet` accepts."""
    families = ("haar", "db", "sym", "coif", "dmey")
    return tuple(name for family in families for name in pywt.wavelist(family))


def _explain(error: ValidationError, values: dict[str, Any]) -> str:
    first = error.errors()[0]
    name = str(first["loc"][0])
    fields = Settings.model_fields
    if name not in fields:
        close = difflib.get_close_matches(name, fields, n=1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(fields)}."
        return f"There is no setting {name!r}. {remedy}"
    reason = first["msg"].removeprefix("Value error, ")
    reason = reason[0].lower() + reason[1:]
    return f"{name} cannot be {values[name]!r}: {reason}. {fields[name].description}"
