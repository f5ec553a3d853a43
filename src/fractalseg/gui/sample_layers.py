"""File > Open Sample, and the layers of any image that comes with its ground truth."""

from typing import Any

from fractalseg.arrays import Array, Labels
from fractalseg.io.samples import SAMPLES

LayerData = tuple[Array, dict[str, Any], str]

REGIONS_KEY = "fractalseg_regions"  # in an image layer's metadata: how many textures it holds
NAMES_KEY = "fractalseg_names"  # there too: the names of its regions


def truth_name(image_name: str) -> str:
    return f"{image_name} truth"


def strokes_name(image_name: str) -> str:
    return f"{image_name} strokes"


def with_truth(name: str, image: Array, truth: Labels | None, n_regions: int) -> list[LayerData]:
    """The truth is hidden, and under the image so that the image is the selected layer."""
    layers = [(image, {"name": name, "metadata": {REGIONS_KEY: n_regions}}, "image")]
    if truth is None:
        return layers
    return [(truth, {"name": truth_name(name), "visible": False}, "labels"), *layers]


def _sample(key: str) -> list[LayerData]:
    return with_truth(key, *SAMPLES[key].load(), SAMPLES[key].n_regions)


def ellipse() -> list[LayerData]:
    return _sample("ellipse")


def regions() -> list[LayerData]:
    return _sample("regions")


def mixture() -> list[LayerData]:
    return _sample("mixture")


def mixture3() -> list[LayerData]:
    return _sample("mixture3")


def micrograph() -> list[LayerData]:
    return _sample("micrograph")


def flow() -> list[LayerData]:
    return _sample("flow")


def wound() -> list[LayerData]:
    return _sample("wound")
