"""What the Synthesize and Mix docks share: a layout, a seed, and the layers that they make."""

import threading
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from magicgui import widgets

from fractalseg.arrays import Floats, Labels
from fractalseg.gui.controls import LayerChoice, described
from fractalseg.gui.dock import Dock
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.samples import with_truth
from fractalseg.gui.segment.image_form import is_drawn
from fractalseg.gui.worker import Work
from fractalseg.synthesis import LAYOUTS


class MakingDock(Dock):
    """A dock that makes an image and its ground truth."""

    def __init__(self, viewer: Any, action: str, tooltip: str) -> None:
        super().__init__(viewer, action, tooltip)
        self.layout_choice = LayerChoice(
            self.viewer,
            lambda layer: is_drawn(layer) and layer.ndim == 2,
            "Layout",
            "The shape of the regions: built in, or a Labels layer, whose unpainted pixels are a "
            "region too.",
            tuple((name, name) for name in LAYOUTS),
        )
        self.seed = described(
            widgets.SpinBox(label="Seed", max=10**9), "The same seed gives the same image."
        )

    @property
    def drawn_layout(self) -> Any:
        """The chosen Labels layer, if the layout is not a built-in one."""
        return None if isinstance(self.layout_choice.value, str) else self.layout_choice.value

    def making(self, name: str, make: Callable[..., tuple[Floats, Labels]]) -> Work:
        """A job that calls `make(layout=, seed=)` on the worker, and adds what it returns."""
        drawn, seed = self.drawn_layout, self.seed.value
        layout, placement = self.layout_choice.value, {}
        if drawn is not None:
            target = Target.of(self.viewer, drawn)
            layout, placement = np.array(target.data), target.placement()

        def steps(_: threading.Event) -> Generator[None, None, tuple[Floats, Labels]]:
            made = make(layout=layout, seed=seed)
            yield  # a cancelled job ends here
            return made

        def end(made: tuple[Floats, Labels]) -> None:
            names = (name if number == 1 else f"{name} {number}" for number in range(1, 10**6))
            free = next(free for free in names if free not in self.viewer.layers)
            for data, options, kind in with_truth(free, *made, int(made[1].max())):
                getattr(self.viewer, f"add_{kind}")(data, **options, **placement)
            self.viewer.reset_view()
            self.say(f"Made “{free}” and its ground truth. Segment textures will score it.")

        self.say("Working…")
        return Work(steps, end=end)
