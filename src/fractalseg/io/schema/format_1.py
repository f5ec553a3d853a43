"""Format 1, and its migration. Nothing here may follow a change in the running code."""

import hashlib
import json
from typing import Any, Literal

from pydantic import BaseModel, Field

_DEFAULTS: dict[str, Any] = {
    "n_regions": 2,
    "lam": "auto",
    "alpha": "auto",
    "refine": True,
    "threshold": "both",
    "penalty": "coupled",
    "neighbourhood": "tight",
    "wavelet": "sym3",
    "octaves": [1, 3],
    "hurst_octaves": [2, 5],
    "integration": 1.0,
    "solver": "auto",
    "tol": 1e-4,
    "max_iter": 250_000,
    "channel": None,
    "clean": True,
}
# Later settings, at the values that change nothing.
_AS_IT_WAS = {
    "guess": 1,
    "appearance": "off",
    "maps": True,
    "specimen_only": False,
    "min_area": 0,
    "across_slices": False,
}
_FEATURES = {
    "h": ["h"],
    "maps": ["v", "h"],
    "coarse": ["coarse energies"],
    "fine": ["fine energies"],
}
_BLOCKS = {"coarse": 16, "fine": 4}
_NOTE_OPENINGS = {
    "The file holds": "file",
    "The image is too small": "settings",
    "Perfectly flat": "left out",
    "Blank frames": "left out",
    "The evidence for": "doubt",
    "Only ": "doubt",
    "The maps did not converge": "convergence",
    "The regions were edited": "edited",
}


class _Weight(BaseModel, extra="allow"):
    lam: float = Field(gt=0)


class _Model(BaseModel):
    labels: Any
    settings: _Weight
    basis: Literal["h", "maps", "coarse", "fine"]
    means: Any
    covariance: Any
    bias: Any
    smoothing: float  # at settings.lam
    contrast: float
    light: Any


class _Result(BaseModel, extra="allow"):
    """The fields that format 2 changes. It checks the others itself."""

    settings: dict[str, Any]
    notes: tuple[str, ...]
    origin: dict[str, Any] | None = None
    model: _Model


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """The content of a settings.json, in format 2."""
    old = _Result.model_validate(content)
    return content | {
        "format_version": 2,
        "settings": _DEFAULTS | _AS_IT_WAS | old.settings,
        "notes": [{"kind": _kind_of(text), "text": text} for text in old.notes],
        "origin": old.origin and old.origin | {"format_1_model": content["model"]},
        "model": _migrated_model(old.model),
    }


def recipe_digest(
    settings: dict[str, Any], model: dict[str, Any] | None, the_rest: list[Any]
) -> str:
    """What a batch of format 1 wrote as the `recipe` of its results' origin."""

    def without_defaults(values: dict[str, Any]) -> dict[str, Any]:
        return {name: values[name] for name in _DEFAULTS if values[name] != _DEFAULTS[name]}

    model = model and model | {"settings": without_defaults(model["settings"])}
    parts = [without_defaults(settings), model, *the_rest]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _migrated_model(old: _Model) -> dict[str, Any]:
    classifier = {
        "kind": "found" if old.basis in _BLOCKS else "thresholded",
        "features": [
            {"name": name, "channel": "grey", "version": 1} for name in _FEATURES[old.basis]
        ],
        "gaussians": {"means": old.means, "covariance": old.covariance, "bias": old.bias},
        "contrast": old.contrast,
    }
    if old.basis in _BLOCKS:
        classifier |= {
            "block": _BLOCKS[old.basis],
            "smoothing": old.smoothing / old.settings.lam,
            "light": old.light,
            "is_framed": True,
            "keeps_rims": True,
        }
    settings = _DEFAULTS | _AS_IT_WAS | old.settings.model_dump()
    return {"labels": old.labels, "settings": settings, "classifier": classifier}


def _kind_of(note: str) -> str:
    return next((kind for start, kind in _NOTE_OPENINGS.items() if note.startswith(start)), "other")
