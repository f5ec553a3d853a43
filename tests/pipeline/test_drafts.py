"""Unsaved work that an earlier release left behind."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.compute.generators import last
from fractalseg.pipeline.drafts import DraftFolder
from fractalseg.pipeline.update import update

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-3"


@pytest.mark.parametrize("has_result", [False, True])
def test_a_draft_of_format_3_has_its_image_and_its_newest_stroke(tmp_path, has_result):
    field, truth = fs.synthesize(112, (0.4, 0.6), 1, "blobs")  # as the fixture's image was made
    colours = field[..., None] * [1, 0.8, 0.9] + truth[..., None] * [0.4, 0, -0.3]
    image = np.uint8((128 + 30 * colours).clip(1, 255))
    strokes = np.array(fs.load(FIXTURES / "taught").strokes)
    strokes[70:74, 60:90] = 1
    (folder := tmp_path / "draft").mkdir()
    np.save(folder / "pixels.npy", image)
    np.savez(folder / "drawn.npz", strokes=strokes)
    about = {"name": "a", "layer": "", "names": {}, "typed": [], "choices": {}, "folder": None}
    (folder / "draft.json").write_text(json.dumps(about | {"shape": strokes.shape, "axes": "YXS"}))
    if has_result:
        shutil.copytree(FIXTURES / "taught", folder / "result")

    draft = DraftFolder(folder).read()
    assert draft.about.has_result == has_result
    result = last(update(draft.document)).result
    assert_array_equal(result.strokes, strokes)
    assert (result.labels[70:74, 60:90] == 1).all()
