"""Whatever is done in the Segment dock, the result is that of its document from nothing."""

import numpy as np
import pytest
from invariance import OPENING, STEPS, Asked, assert_as_from_nothing, image_of, sequence

import fractalseg as fs


class InDock:
    def __init__(self, user, viewer, kind):
        self.user, self.viewer, self.asked = user, viewer, Asked(kind)
        viewer.add_image(image_of(kind), name="a")
        self.dock = dock = user.open()
        dock.form.fill(maps=False, tol=fs.Settings().tol)
        user.enter(dock.inputs.scales.pixel, f"{self.asked.pixel_size} µm")
        if kind == "volume":
            user.enter(dock.inputs.scales.step, "1.5 µm")
        user.finish(dock, dock.button)

    def take(self, step):
        dock, before = self.dock, self.asked.strokes
        self.asked = asked = self.asked.after(step)
        if step == "rename":
            dock.regions.renamed.emit(*asked.names[-1])
        elif step == "rescale":
            self.user.enter(dock.inputs.scales.pixel, f"{asked.pixel_size} µm")
        elif step == "split":
            dock.regions.switched.emit(2, bool(asked.split))
        elif step == "smooth":
            dock.form.sliders["lam"].number.value = asked.lam
            if not dock.form.live.enabled:  # as on a stack
                self.user.finish(dock, dock.button)
        elif step == "paint":
            pixels = asked.pixels(asked.edits[-1])
            self.viewer.layers["a regions"].data_setitem(np.nonzero(pixels), pixels[pixels > 0])
        elif (is_changed := asked.strokes != before).any():
            dock.regions.rows[1].brush.click()
            dock.inputs.strokes.value.data_setitem(
                np.nonzero(is_changed), asked.strokes[is_changed]
            )
        self.user.finish(dock)
        self.user.finish(dock)  # paint waits for the window to be idle

    def check(self):
        assert_as_from_nothing(self.dock.result, self.asked)
        assert np.array_equal(self.viewer.layers["a regions"].data, self.dock.result.labels)


@pytest.mark.parametrize(
    ("kind", "steps"),
    [("plane", STEPS), ("volume", STEPS), ("plane", sequence(10, 8))],
    ids=["plane", "volume", "random"],
)
def test_each_step_gives_what_its_document_gives_from_nothing(user, viewer, kind, steps):
    dock = InDock(user, viewer, kind)
    for step in OPENING:
        dock.take(step)
    for step in steps:
        dock.take(step)
        dock.check()


def test_undo_takes_back_strokes_and_paint_in_their_order(user, viewer):
    dock, shown = InDock(user, viewer, "plane"), []
    for step in OPENING:
        shown.append(dock.dock.result.labels)
        dock.take(step)
    for labels in reversed(shown):
        user.finish(dock.dock, dock.dock.regions.undo)
        assert np.array_equal(viewer.layers["a regions"].data, labels)
    assert all(note.kind != "edited" for note in dock.dock.result.notes)
