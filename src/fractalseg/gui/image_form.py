"""Which image to segment, and where in it to look."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui import widgets
from napari.layers import Image, Labels, Shapes
from psygnal import Signal

from fractalseg.errors import InputError
from fractalseg.gui.controls import LayerChoice, described, form, row, set_obstacle
from fractalseg.gui.layer_input import LateLabels, Target, with_file_calibration
from fractalseg.gui.layer_output import checksum, is_derived, is_output, region_colours
from fractalseg.gui.sample_layers import truth_name
from fractalseg.models.model import Model
from fractalseg.pipeline.job import Job, check_job
from fractalseg.settings import Settings

NONE = (("none", None),)
NO_IMAGE = "Open an image first, for instance from File > Open Sample."
ONE_LABEL = "Now choose another label, and draw a stroke on a second texture."
_CHECKED_BYTES = 1 << 25  # larger drawings are too slow to compare at every redraw


def is_input_image(layer: Any) -> bool:
    return isinstance(layer, Image) and not is_output(layer)


def is_drawn(layer: Any) -> bool:
    return isinstance(layer, Labels) and not is_output(layer)


class ImageForm:
    """The controls, for a dock to place. A newly opened image is chosen, with its truth."""

    redrawn = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.image = LayerChoice(viewer, is_input_image, "Image", "The image to segment.")
        self.slices = described(
            widgets.ComboBox(choices=[("all", True), ("current", False)], label="Slices"),
            "Every slice of a stack, with one meaning for each label, or only the one on screen.",
        )
        self.channel = described(
            widgets.ComboBox(
                choices=[("luminance", None), ("red", 0), ("green", 1), ("blue", 2)],
                label="Channel",
            ),
            "The part of a colour image that is analysed.",
        )
        self.level = described(
            widgets.ComboBox(choices=self._levels, label="Resolution"),
            "The level of a multiscale image that is analysed.",
        )
        self.mask = LayerChoice(
            viewer,
            lambda layer: is_drawn(layer) or isinstance(layer, Shapes),
            "Mask",
            "A Labels or Shapes layer: only what it covers is analysed.",
            NONE,
        )
        self.scribbles = LayerChoice(
            viewer,
            is_drawn,
            "Scribbles",
            "A Labels layer with a few strokes on each texture that you mean, each in its own "
            "label. The regions take those numbers.",
            NONE,
        )
        self.truth = LayerChoice(
            viewer, is_drawn, "Ground truth", "The right answer, if you have it, for a score.", NONE
        )
        self.draw = described(
            widgets.PushButton(text="Draw"), "Add a layer for scribbles, and take the brush."
        )
        self.draw.max_width = 60
        strokes = row(self.scribbles, self.draw, label="Scribbles")
        self.where = form(self.channel, self.level, self.mask, strokes, self.truth)
        self.revision = 0  # rises whenever the chosen layers are replaced or drawn on
        self._watched: list[Any] = []
        self._last_read: list[int | None] = []
        self.draw.clicked.connect(self._on_draw)
        self.image.changed.connect(self._on_image)
        for choice in (self.mask, self.scribbles):
            choice.changed.connect(self._on_overlay)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        if (active := viewer.layers.selection.active) in self.image.choices:
            self.image.value = active
        self._on_image()

    def target(self, *, one_plane: bool = False) -> Target:
        all_frames = self.slices.value and not one_plane
        return Target.of(self._viewer, self.image.value, self.level.value, all_frames=all_frames)

    @property
    def chosen_channel(self) -> int | None:
        return self.channel.value if self.channel.enabled else None

    def late_truth(self, target: Target) -> LateLabels | None:
        layer = self.truth.value
        return None if layer is None else target.labels_of(layer, "ground truth")

    def late_inputs(
        self, target: Target, settings: Settings, model: Model | None = None
    ) -> Callable[[], Job]:
        """Notes what the layers hold now; the function reads them, on the worker."""
        source, path = target.source(), target.layer.source.path
        self._last_read = self._checksums()
        mask, scribbles = (
            None if layer is None else target.labels_of(layer, name, is_mask=name == "mask")
            for name, layer in (("mask", self.mask.value), ("scribbles", self.scribbles.value))
        )

        def read() -> Job:
            strokes = scribbles() if scribbles else None
            if strokes is not None and len(np.unique(strokes[strokes > 0])) == 1:
                raise InputError(ONE_LABEL)
            return check_job(
                with_file_calibration(source, path),
                settings,
                mask=mask() if mask else None,
                scribbles=strokes if strokes is not None and strokes.any() else None,
                model=model,
            )

        return read

    def _levels(self, _: Any) -> list[tuple[str, int]]:
        layer = self.image.value
        if layer is None or not layer.multiscale:
            return [("full", 0)]
        return [("{}×{}".format(*shape[-2:]), k) for k, shape in enumerate(layer.level_shapes)]

    def _on_inserted(self, event: Any) -> None:
        if is_input_image(event.value) and not is_derived(event.value):
            self.image.value = event.value
        elif self.image.value is not None and event.value.name == truth_name(self.image.value.name):
            self._choose_truth()

    def _on_image(self) -> None:
        layer = self.image.value
        self.level.reset_choices()
        self.level.value = 0
        is_stack, is_colour, has_levels = (
            (layer.ndim > 2, layer.rgb, layer.multiscale) if layer is not None else (False,) * 3
        )
        set_obstacle(self.slices, None if is_stack else "This image is a single plane.")
        set_obstacle(self.channel, None if is_colour else "This image is not in colour.")
        set_obstacle(self.level, None if has_levels else "This image has one resolution.")
        set_obstacle(self.draw, NO_IMAGE if layer is None else None)
        self._choose_truth()
        self._watch()

    def _choose_truth(self) -> None:
        wanted = self.image.value and truth_name(self.image.value.name)
        layers = (layer for layer in self.truth.choices if layer is not None)
        self.truth.value = next((layer for layer in layers if layer.name == wanted), None)

    def _watch(self) -> None:
        self.revision += 1
        for event, slot in self._watched:
            event.disconnect(slot)
        layers = (choice.value for choice in (self.image, self.mask, self.scribbles))
        self._watched = [(lyr.events.data, self._on_drawn) for lyr in layers if lyr is not None]
        for layer in self._painted():
            self._watched.append((layer.events.paint, self._on_drawn))
            self._watched.append((layer.events.set_data, self._on_refreshed))
        for event, slot in self._watched:
            event.connect(slot)

    def _painted(self) -> list[Any]:
        return [lyr for lyr in (self.mask.value, self.scribbles.value) if isinstance(lyr, Labels)]

    def _checksums(self) -> list[int | None]:
        small = (lyr for lyr in self._painted() if getattr(lyr.data, "nbytes", 0) <= _CHECKED_BYTES)
        return [checksum(layer) for layer in small]

    def _on_refreshed(self, event: Any) -> None:
        """Undo and redo have no event of their own."""
        if self._checksums() != self._last_read:
            self._on_drawn(event)

    def _on_draw(self) -> None:
        target = Target.of(self._viewer, self.image.value, self.level.value, all_frames=True)
        empty = target.to_layer_axes(np.zeros(target.shape, np.uint8)).copy()
        layer = self._viewer.add_labels(empty, name="scribbles", opacity=1, **target.placement())
        layer.mode, layer.brush_size = "paint", max(4, max(target.shape[-2:]) // 60)
        self.scribbles.value = layer

    def _on_overlay(self) -> None:
        if self.scribbles.value is not None:
            self.scribbles.value.colormap = region_colours()  # a stroke then matches its region
        self._watch()
        self.redrawn.emit()

    def _on_drawn(self, event: Any) -> None:
        self.revision += 1
        self.redrawn.emit()
