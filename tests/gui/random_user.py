"""What a user might do, in a seeded random order and with a real mouse.

Usage, on a display of its own: python random_user.py SEED STEPS
It fails on a crash, on any exception in the window, and on a fault that the dock reports.
"""

import faulthandler
import logging
import sys

import numpy as np
from desk import Desk, wait
from napari.layers import Labels
from qtpy.QtGui import QOpenGLContext
from vispy.gloo.glir import GlirParser

import fractalseg as fs


class RandomUser(Desk):
    def __init__(self, seed):
        super().__init__()
        self.random = np.random.default_rng(seed)
        self.image = fs.synthesize((160, 192), (0.2, 0.8), 1)[0]

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def press(self, button):
        if button.enabled and not button.native.visibleRegion().isEmpty():
            self.click(button)

    def add_image(self):
        self.viewer.add_image(self.pick([self.image, np.stack([self.image] * 2)]))

    def run(self):
        self.press(self.dock.button)

    def let_it_end(self):
        self.finish()

    def stroke(self):
        if self.dock.obstacle() is None:
            self.click(self.pick(list(self.dock.regions.rows.values())).brush)
            self.paint(*self.random.uniform(20, 140, (2, 2)))

    def edit(self):
        if layers := [layer for layer in self.viewer.layers if isinstance(layer, Labels)]:
            layer = self.viewer.layers.selection.active = self.pick(layers)
            layer.mode = self.pick(["paint", "erase"])
            self.paint(*self.random.uniform(20, 140, (2, 2)))

    def undo(self):
        self.press(self.pick([self.dock.regions.undo, self.dock.regions.clear]))

    def delete_one(self):
        if self.viewer.layers:
            self.delete([self.pick(self.viewer.layers)])

    def delete_all(self):
        if self.viewer.layers:
            self.delete(self.viewer.layers)

    def reorder(self):
        if count := len(self.viewer.layers):
            self.viewer.layers.move(*self.random.integers(count, size=2).tolist())

    def hide(self):
        if self.viewer.layers:
            self.pick(self.viewer.layers).visible ^= True

    def show(self):
        if self.dock.view.choice.enabled:
            self.dock.view.choice.value = self.pick(self.dock.view.choice.choices)
            self.dock.regions.doubt.value = self.pick([True, False])

    def choose(self):
        if self.dock.inputs.image.choices:
            self.dock.inputs.image.value = self.pick(self.dock.inputs.image.choices)
            self.dock.inputs.slices.value = self.pick([True, False])

    def type_a_size(self):
        self.type(self.dock.inputs.scales.pixel, self.pick(["1", "2"]))

    def restore(self):
        self.press(self.dock.recovery.restore)

    def close_the_dock(self):
        self.viewer.window.remove_dock_widget(self.dock)
        self.dock = self.open("Segment textures")

    def remove_the_layers_in_turn(self):
        """This crashed the process when their shaders were deleted in another OpenGL context."""
        for actions in ([self.run], [self.run, self.let_it_end, self.stroke]):
            self.viewer.add_image(np.stack([self.image] * 2))
            for action in (*actions, self.let_it_end):
                action()
            wait(300)
            for layer in list(self.viewer.layers):
                self.viewer.layers.remove(layer)
                wait(100)
        assert self.dock.result.strokes.any()

    def watch_deletions(self):
        """The list gains an entry for each deletion: whether it was in the canvas's context."""
        canvas, parse, seen = self._part("CanvasBackendDesktop"), GlirParser.parse, []

        def watched(parser, commands):
            if any(command[0] == "DELETE" for command in commands):
                seen.append(QOpenGLContext.currentContext() is canvas.context())
            parse(parser, commands)

        GlirParser.parse = watched
        return seen


WEIGHTS = {
    "add_image": 2, "run": 4, "let_it_end": 3, "stroke": 4, "edit": 1, "undo": 2, "delete_one": 3,
    "delete_all": 0.5, "reorder": 2, "hide": 1, "show": 2, "choose": 1, "type_a_size": 1,
    "restore": 1, "close_the_dock": 0.5,
}  # fmt: skip

if __name__ == "__main__":
    faulthandler.enable()
    logging.basicConfig()
    seed, steps = map(int, sys.argv[1:])
    user = RandomUser(seed)
    deletions = user.watch_deletions()
    user.remove_the_layers_in_turn()
    shares = np.array(list(WEIGHTS.values())) / sum(WEIGHTS.values())
    for name in user.random.choice(list(WEIGHTS), steps, p=shares):
        print(name, flush=True)
        if not user.dock.inputs.image.choices and name != "restore":
            user.add_image()
        getattr(user, name)()
        wait(20)
    user.finish()
    assert set(deletions) == {True}, deletions
    user.viewer.close()
