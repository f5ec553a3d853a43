"""Which image to segment, and where in it to look."""

from collections.abc import Callable
from typing import Any

from magicgui import widgets
from napari.layers import Image, Labels, Shapes
from psygnal import Signal

from fractalseg.gui.controls import LayerChoice, described, form, set_obstacle
from fractalseg.gui.layer_input import LateLabels, Target, with_file_calibration
from fractalseg.gui.layer_output import is_output, region_colours
from fractalseg.gui.sample_layers import truth_name
from fractalseg.inputs import Inputs, check_inputs
from fractalseg.regions.model import Model
from fractalseg.settings import Settings

NONE = (("none", None),)
NO_IMAGE = "Open an image first, for instance from File > Open Sample."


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
        self.where = form(self.channel, self.level, self.mask, self.scribbles, self.truth)
        self.revision = 0  # rises whenever the chosen layers are replaced or drawn on
        self._watched: list[Any] = []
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
    ) -> Callable[[], Inputs]:
        """Notes what the layers hold now; the function reads them, on the worker."""
        source, path = target.source(), target.layer.source.path
        mask, scribbles = (
            None if layer is None else target.labels_of(layer, name, is_mask=name == "mask")
            for name, layer in (("mask", self.mask.value), ("scribbles", self.scribbles.value))
        )

        def read() -> Inputs:
            strokes = scribbles() if scribbles else None
            return check_inputs(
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
        if is_input_image(event.value):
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
        self._choose_truth()
        self._watch()

    def _choose_truth(self) -> None:
        wanted = self.image.value and truth_name(self.image.value.name)
        layers = (layer for layer in self.truth.choices if layer is not None)
        self.truth.value = next((layer for layer in layers if layer.name == wanted), None)

    def _watch(self) -> None:
        self.revision += 1
        for event in self._watched:
            event.disconnect(self._on_drawn)
        layers = [choice.value for choice in (self.image, self.mask, self.scribbles)]
        self._watched = [layer.events.data for layer in layers if layer is not None]
        self._watched += [layer.events.paint for layer in layers if isinstance(layer, Labels)]
        for event in self._watched:
            event.connect(self._on_drawn)

    def _on_overlay(self) -> None:
        if self.scribbles.value is not None:
            self.scribbles.value.colormap = region_colours()  # a stroke then matches its region
        self._watch()
        self.redrawn.emit()

    def _on_drawn(self, event: Any) -> None:
        self.revision += 1
        self.redrawn.emit()
