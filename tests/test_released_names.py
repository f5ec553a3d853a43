"""A program that was written against a release keeps working.

`fixtures/released.json` lists all that the releases have offered. Run this file as a script, when a
release is made, to list what it offers.
"""

import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main
from npe2 import PluginManifest

import fractalseg as fs
from fractalseg.cli.app import app

FILE = Path(__file__).parent / "fixtures" / "released.json"
METHODS = {
    "Model": "load save",
    "Result": "checked save",
    "Settings": "paper replace",
}
ATTRIBUTES = {
    "Model": "labels names settings",
    "Result": """labels v h confidence regions objects rates scaling names strokes stroke_order
        background raw_labels object_labels check_points checked_fractions gap iterations converged
        notes settings requested model first_model started_from is_masked calibration frame_interval
        axes image image_digest thumbnail""",
}


def arguments(function):
    """Each argument with its default, and its position if it may be given by that."""
    return [
        f"{one.name}"
        + ("" if one.kind is one.KEYWORD_ONLY else f" at {position}")
        + ("" if one.default is one.empty else f" = {one.default!r}")
        for position, one in enumerate(inspect.signature(function).parameters.values())
    ]


def names_in_python():
    offered = {"fractalseg": list(fs.__all__)}
    for name in fs.__all__:
        if inspect.isfunction(function := getattr(fs, name)):
            offered[name] = arguments(function)
    for owner, names in METHODS.items():
        for name in names.split():
            offered[f"{owner}.{name}"] = arguments(getattr(getattr(fs, owner), name))
    offered["Settings"] = [f"{name} = {value!r}" for name, value in fs.Settings()]
    return offered


def names_on_the_command_line():
    return {
        f"fractalseg {name}": [
            flag for one in command.params for flag in one.opts + one.secondary_opts
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }


def names_in_napari():
    offers = PluginManifest.from_file(Path(fs.__file__).with_name("napari.yaml")).contributions
    return {
        "commands": [command.id for command in offers.commands],
        "widgets": [f"{widget.command}: {widget.display_name}" for widget in offers.widgets],
        "samples": [sample.key for sample in offers.sample_data],
    }


def names_in_results():
    """The attributes, files and columns of a movie and a volume that have everything."""
    plane, truth = fs.synthesize(
        (64, 96), (0.2, 0.8), 1, 1 + (np.indices((64, 96))[1] > 40), seed=0
    )
    stack, strokes, offered = np.stack([plane] * 4), np.zeros((4, *plane.shape), np.uint8), {}
    strokes[0, 30:34, 5:20] = 2
    for kind, step in (("movie", {"frame_interval": 60}), ("volume", {"z_spacing": 2})):
        first = fs.segment(stack, pixel_size=0.5, min_area=5, background=1 + 0 * plane, **step)
        result = fs.segment(stack, previous=first, scribbles=strokes)
        points = fs.check_points(result, 12)
        result = result.checked(points.assign(truth=truth[points["y"], points["x"]]))
        with tempfile.TemporaryDirectory() as folder:
            files = sorted(result.save(folder).iterdir())
            offered[f"files of a {kind}"] = [file.name for file in files]
            for file in (file for file in files if file.suffix == ".csv"):
                columns = enumerate(pd.read_csv(file))
                offered[f"{file.name} of a {kind}"] = [f"{name} at {at}" for at, name in columns]
    for owner, value in (("Result", result), ("Model", result.model)):
        offered[owner] = [name for name in ATTRIBUTES[owner].split() if hasattr(value, name)]
    offered["size_distribution columns"] = list(fs.size_distribution(result.objects))
    return offered


PARTS = [names_in_python, names_on_the_command_line, names_in_napari, names_in_results]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_released_names_are_still_there(part):
    released, offered = json.loads(FILE.read_text("utf-8"))[part.__name__], part()
    lost = {
        f"{owner}: {name}"
        for owner, names in released.items()
        for name in names
        if name not in offered.get(owner, ())
    }
    assert released
    assert not lost


if __name__ == "__main__":
    listing = {part.__name__: part() for part in PARTS}
    FILE.write_text(json.dumps(listing, indent=1, ensure_ascii=False) + "\n", "utf-8")
