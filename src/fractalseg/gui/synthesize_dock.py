"""The Synthesize texture dock."""

from functools import partial
from typing import Any

import numpy as np
from magicgui import widgets

from fractalseg.errors import InputError
from fractalseg.gui.controls import described, form, row, set_obstacle
from fractalseg.gui.making_dock import MakingDock
from fractalseg.gui.worker import Work
from fractalseg.settings import MAX_REGIONS
from fractalseg.synthesis import CONFIGURATIONS, FIELDS, synthesize

_CUSTOM = "custom"
_PAIRS = {
    "I": "clearly smoother (I)",
    "II": "smoother and louder (II)",
    "III": "a little of both (III)",
    "IV": "a little smoother (IV)",
    "V": "faint (V)",
    "VI": "faintest (VI)",
}
_FURTHER_HURSTS = (0.3, 0.9, 0.1, 0.6, 0.4, 0.8, 0.2, 0.55, 0.35, 0.75)


class SynthesizeDock(MakingDock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Synthesize", "Make a fractal image and its ground truth.")
        self.configuration = described(
            widgets.ComboBox(
                choices=[*((text, name) for name, text in _PAIRS.items()), (_CUSTOM, _CUSTOM)],
                label="Textures",
            ),
            "Ready-made pairs of textures: the paper's configurations I to VI.",
        )
        self.sides = described(
            widgets.TupleEdit((512, 512), label="Size", options={"min": 16, "max": 8192}),
            "Height and width in pixels.",
        )
        self.draw = described(
            widgets.PushButton(text="Draw a layout"),
            "Add an empty Labels layer of this size. Paint each region with its own label.",
        )
        self.count = described(
            widgets.SpinBox(value=2, min=1, max=MAX_REGIONS, label="Regions"),
            "How many textures, the background included.",
        )
        self.field = described(
            widgets.ComboBox(choices=list(FIELDS), label="Field"),
            "band-limited follows the power law at every octave, and exact has the paper's "
            "covariance. surface is a rough relief, whose Ĥ reads H + 1.",
        )
        self.blur = described(
            widgets.FloatSpinBox(max=10, step=0.25, label="Camera blur (px)"),
            "Blur raises the plain slope. The corrected Ĥ takes it out.",
        )
        self.noise = described(
            widgets.FloatSpinBox(max=100, step=1, label="Camera noise (%)"),
            "Of the image's standard deviation. Noise lowers the plain slope.",
        )
        self.bits = described(
            widgets.ComboBox(
                choices=[("exact", 0), *((str(n), n) for n in (16, 12, 8, 6, 4))], label="Bit depth"
            ),
            "Round to this many bits.",
        )
        self.regions = [self._region(number) for number in range(1, MAX_REGIONS + 1)]
        self._form = form(
            self.configuration,
            self.sides,
            self.layout_choice,
            row(self.draw, label=" "),
            self.count,
            *self.regions,
            self.field,
            self.blur,
            self.noise,
            self.bits,
            self.seed,
        )
        self.column.addWidget(self._form.native)
        self.add_run_controls(pausable=False)
        self.add_status()
        self.column.addStretch()
        self._recount = self.deferred(self._count_drawn)
        self._on_configuration()
        self.configuration.changed.connect(self._on_configuration)
        self.count.changed.connect(self._on_edit)
        for region in self.regions:
            region.changed.connect(self._on_edit)
        self.layout_choice.changed.connect(self._on_layout)
        self.draw.clicked.connect(self._on_draw)
        self.refresh()

    def job(self) -> Work:
        if (count := self._count_drawn()) > MAX_REGIONS:
            raise InputError(f"The layout has {count} regions. Use at most {MAX_REGIONS}.")
        shown = self.regions[: self.count.value]
        make = partial(
            synthesize,
            self.sides.value,
            hurst=[region.hurst.value for region in shown],
            variance=[region.variance.value for region in shown],
            field=self.field.value,
            blur=self.blur.value,
            noise=self.noise.value / 100,
            bit_depth=self.bits.value or None,
        )
        return self.making("synthetic", make)

    def refresh(self) -> None:
        super().refresh()
        reason = None if self.drawn_layout is None else "The drawn layout sets this."
        set_obstacle(self.sides, reason)
        set_obstacle(self.count, reason)
        for index, region in enumerate(self.regions):
            region.visible = index < self.count.value

    @staticmethod
    def _region(number: int) -> widgets.Container[Any]:
        first = _FURTHER_HURSTS[number - 3]
        hurst = widgets.FloatSpinBox(value=first, min=0.01, max=0.99, step=0.025, name="hurst")
        variance = widgets.FloatSpinBox(value=0.6, min=0.001, max=1000, step=0.05, name="variance")
        hurst.native.setDecimals(3)
        hurst.native.setPrefix("H ")
        variance.native.setPrefix("var ")
        described(hurst, "The regularity, between 0 (rough) and 1 (smooth).")
        described(variance, "The variance of the region's pixels.")
        return row(hurst, variance, label="Background" if number == 1 else f"Region {number}")

    def _count_drawn(self) -> int:
        if (layer := self.drawn_layout) is None:
            return 0
        count = len(np.unique(layer.data[0] if layer.multiscale else layer.data))
        self.count.value = min(count, MAX_REGIONS)
        return count

    def _on_configuration(self) -> None:
        if (name := self.configuration.value) != _CUSTOM:
            if self.drawn_layout is None:
                self.count.value = 2
            for region, hurst, variance in zip(self.regions, *CONFIGURATIONS[name], strict=False):
                region.hurst.value, region.variance.value = hurst, variance
            with self.configuration.changed.blocked():
                self.configuration.value = name

    def _on_edit(self) -> None:
        with self.configuration.changed.blocked():
            self.configuration.value = _CUSTOM
        self.refresh()

    def _on_layout(self) -> None:
        if self.drawn_layout is not None:
            self.drawn_layout.events.paint.connect(self._on_paint)
        self._count_drawn()
        self.refresh()

    def _on_paint(self, event: Any) -> None:
        self._recount()

    def _on_draw(self) -> None:
        layer = self.viewer.add_labels(np.zeros(self.sides.value, np.uint8), name="layout")
        layer.mode, layer.brush_size = "paint", 80
        self.layout_choice.value = layer
        self.say("Paint each region with its own label, then click Synthesize.")
