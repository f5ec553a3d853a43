"""Texture segmentation from local regularity and variance, with no training data."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from fractalseg.errors import InputError

if TYPE_CHECKING:
    from fractalseg.api import (
        check_points,
        checked_fractions,
        grid_search,
        label_objects,
        log_leaders,
        measure,
        measure_objects,
        save_movie,
        save_outlines,
        segment,
        segment_iter,
        teach,
    )
    from fractalseg.measures.scoring import score
    from fractalseg.measures.sizes import size_distribution
    from fractalseg.pipeline.model import Model
    from fractalseg.pipeline.result import Result, load
    from fractalseg.settings import Settings
    from fractalseg.solvers.fractal import solve
    from fractalseg.studies.study import study
    from fractalseg.synthesis import mix, synthesize

__version__ = version("napari-fractalseg")
__all__ = [
    "InputError",
    "Model",
    "Result",
    "Settings",
    "check_points",
    "checked_fractions",
    "grid_search",
    "label_objects",
    "load",
    "log_leaders",
    "measure",
    "measure_objects",
    "mix",
    "save_movie",
    "save_outlines",
    "score",
    "segment",
    "segment_iter",
    "size_distribution",
    "solve",
    "study",
    "synthesize",
    "teach",
]

# napari imports this package to list the plugin, which must not cost a Numba import.
_HOMES = {
    "api": (
        "check_points",
        "checked_fractions",
        "grid_search",
        "label_objects",
        "log_leaders",
        "measure",
        "measure_objects",
        "save_movie",
        "save_outlines",
        "segment",
        "segment_iter",
        "teach",
    ),
    "pipeline.model": ("Model",),
    "measures.scoring": ("score",),
    "measures.sizes": ("size_distribution",),
    "pipeline.result": ("Result", "load"),
    "settings": ("Settings",),
    "solvers.fractal": ("solve",),
    "studies.study": ("study",),
    "synthesis": ("mix", "synthesize"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
