"""File > Open Sample, and the layers of any image that comes with its ground truth."""

from typing import Any

from fractalseg.arrays import Array, Labels
from fractalseg.io.samples import SAMPLES

LayerData = tuple[Array, dict[str, Any], str]

# Keys in the metadata of an image layer.
REGIONS_KEY = "fractalseg_regions"  # how many textures it holds
NAMES_KEY = "fractalseg_names"  # the names of its regions
MEDIAN_KEY = "fractalseg_median"  # whether its median background is to be divided out


def truth_name(image_name: str) -> str:
    return f"{image_name} truth"


def strokes_name(image_name: str) -> str:
    return f"{image_name} strokes"


def with_truth(name: str, image: Array, truth: Labels | None, n_regions: int) -> list[LayerData]:
    """The layers of an image and its ground truth. The image is last, so it hides the truth."""
    layers = [(image, {"name": name, "metadata": {REGIONS_KEY: n_regions}}, "image")]
    if truth is None:
        return layers
    return [(truth, {"name": truth_name(name)}, "labels"), *layers]


def _sample(key: str) -> list[LayerData]:
    sample = SAMPLES[key]
    layers = with_truth(key, *sample.load(), sample.n_regions)
    names = dict(enumerate(sample.names, start=1))
    layers[-1][1]["metadata"] |= {NAMES_KEY: names, MEDIAN_KEY: sample.has_background}
    if (strokes := sample.strokes()) is not None:
        layers.append((strokes, {"name": strokes_name(key), "opacity": 1}, "labels"))
    return layers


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


def tissue() -> list[LayerData]:
    return _sample("tissue")


def bubbles() -> list[LayerData]:
    return _sample("bubbles")
