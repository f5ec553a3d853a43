"""Regions by brightness in the Segment dock."""

import numpy as np
from numpy.testing import assert_array_equal


def test_the_histogram_shows_the_cut_and_moves_it(qtbot, user, viewer, dock, image):
    brightness, histogram = dock.form.brightness, dock.histogram
    assert histogram.isHidden()
    brightness.switch.value = True
    user.finish(dock, dock.button)
    qtbot.waitUntil(lambda: bool(histogram.lines))
    (cut,) = dock.result.settings.brightness
    assert (histogram.isHidden(), histogram.lines[0].value()) == (False, cut)
    assert_array_equal(viewer.layers["a regions"].data, 1 + (image > np.float64(cut)))

    histogram.lines[0].setValue(1.5)
    histogram.lines[0].sigPositionChangeFinished.emit(histogram.lines[0])
    qtbot.waitUntil(lambda: dock.result.settings.brightness == (1.5,) and not dock.runner.busy)
    assert brightness.cuts.value == "1.5"
    assert_array_equal(viewer.layers["a regions"].data, 1 + (image > 1.5))

    brightness.switch.value = False
    qtbot.waitUntil(lambda: dock.result.settings.brightness is None and not dock.runner.busy)
    assert histogram.isHidden()
