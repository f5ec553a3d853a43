"""Whatever happens during a run, the window goes on and no thread is left."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fractalseg.gui.segment.dock import SegmentDock


def test_cancel_keeps_the_latest_maps(user, viewer, dock, truth):
    user.start_endless(dock)
    assert dock.button.text == "Cancel"
    user.until(lambda: "a h" in viewer.layers)
    assert viewer.layers["a regions"].visible
    first = viewer.layers["a h"].data
    user.until(lambda: viewer.layers["a h"].data is not first)
    assert "Cancelled" in user.finish(dock, dock.button)
    h = viewer.layers["a h"].data
    assert h[truth == 2].mean() > h[truth == 1].mean()
    assert (dock.button.text, dock.result.h) == ("Segment", None)


def test_pause_holds_the_solver_and_a_paused_run_can_be_cancelled(user, dock, qtbot):
    user.start_endless(dock)
    run = dock.runner._runs[0]
    for _ in range(2):
        user.click(dock.pause)
        user.until(lambda: run.worker.is_paused and not run.newest)
        held = dock.status.text()
        qtbot.wait(300)
        assert (dock.status.text(), dock.pause.text) == (held, "Resume")
        user.click(dock.pause)
        user.until(lambda held=held: dock.status.text() != held)
    user.click(dock.pause)
    assert "Cancelled" in user.finish(dock, dock.button)


def test_removing_the_source_stops_the_run(user, viewer, dock):
    user.start_endless(dock)
    viewer.layers.remove("a")
    assert "Cancelled" in user.finish(dock)
    assert not dock.button.enabled


def test_a_removed_output_stays_away_and_a_renamed_one_is_still_written(user, viewer, dock):
    user.start_endless(dock)
    user.until(lambda: "a v" in viewer.layers)
    viewer.layers.remove("a v")
    viewer.layers["a h"].name = "mine"
    first = viewer.layers["mine"].data
    user.until(lambda: viewer.layers["mine"].data is not first)
    user.finish(dock, dock.button)
    assert [layer.name for layer in viewer.layers] == ["mine", "a", "a regions"]


@pytest.mark.parametrize("how", ["hide", "remove", "close the viewer"])
def test_closing_stops_the_run(user, viewer, dock, how):
    viewer.window.show()
    user.start_endless(dock)
    stop = dock.runner._runs[0].stop
    if how == "hide":
        dock.parent().close()
    elif how == "remove":
        viewer.window.remove_dock_widget(dock)
    else:
        viewer.close()
    assert stop.is_set()
    user.qtbot.wait(300)


@pytest.mark.parametrize("error", [RuntimeError("boom"), NotImplementedError("boom")])
def test_a_failing_worker_says_so_and_the_dock_works_again(user, dock, monkeypatch, error):
    def fail(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr("fractalseg.features.plane_features.leader_logs", fail)
        assert "boom" in user.finish(dock, dock.button)
    assert "Found 2" in user.finish(dock, dock.button)


def test_starting_again_during_a_run(user, viewer, dock, clean):
    user.start_endless(dock)
    dock.form.preset.value = "Default"
    assert "Found 2" in user.finish(dock)
    assert_array_equal(viewer.layers["a regions"].data, clean.labels)


def test_two_docks_run_at_once(user, viewer, dock, image, clean):
    user.start_endless(dock)
    second = SegmentDock(viewer)
    viewer.window.add_dock_widget(second, name="second")
    viewer.add_image(image, name="b")
    user.finish(second, second.button)
    assert dock.runner.busy
    assert_array_equal(viewer.layers["b regions"].data, clean.labels)
    user.finish(dock, dock.button)


def test_a_stack_can_be_cancelled(user, viewer, dock, image):
    user.finish(dock, dock.button)
    viewer.add_image(np.stack([image] * 3))
    dock.runs.reuse.value = True
    dock.form.fill(solver="dfb", tol=1e-12, max_iter=10**9)
    user.click(dock.button)
    user.until(lambda: dock.progress.value == 10)
    assert "Cancelled" in user.finish(dock, dock.button)
