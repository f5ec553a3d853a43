"""Which image to segment, and where in it to look."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from magicgui import widgets
from napari.layers import Image, Labels, Shapes
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from fractalseg.arrays import Labels as LabelArray
from fractalseg.errors import InputError
from fractalseg.gui.controls import LayerChoice, described, form, set_obstacle
from fractalseg.gui.layers.files import RESULT_KEY, SOURCE_KEY, late_facts
from fractalseg.gui.layers.inputs import LateLabels, Target, with_channels
from fractalseg.gui.layers.outputs import (
    OWNER,
    checksum,
    is_derived,
    is_output,
    new_strokes_layer,
    owner_of,
    region_colours,
)
from fractalseg.gui.layers.samples import MEDIAN_KEY, strokes_name, truth_name
from fractalseg.gui.segment.image_work import Choices, ImageWork
from fractalseg.gui.segment.scale_form import ScaleForm, typed_scales
from fractalseg.images.source import Source
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.model import Model
from fractalseg.preprocess.background import MEDIAN, median_background
from fractalseg.settings import Settings

NONE = (("none", None),)
NO_IMAGE = "Open an image first, for instance from File > Open Sample."
_CHECKED_BYTES = 1 << 25  # larger drawings are too slow to compare at every redraw


def is_input_image(layer: Any) -> bool:
    return isinstance(layer, Image) and not is_output(layer)


def is_drawn(layer: Any) -> bool:
    """Whether this is a Labels layer of the user's, and not one that shows a result."""
    return isinstance(layer, Labels) and not is_output(layer) and RESULT_KEY not in layer.metadata


class ImageForm:
    """The controls, for a dock to place. They show the `work` of the chosen image."""

    redrawn = Signal()  # an input of the regions has changed
    changed_by_hand = Signal()  # the user has drawn or typed something that is not saved yet
    switched = Signal(ImageWork)  # gives the last image's work, once the next has its layers chosen
    closing = Signal(ImageWork)  # gives the work of an image that has been deleted

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.image = LayerChoice(viewer, is_input_image, "Image", "The image to segment.")
        self.slices = described(
            widgets.ComboBox(choices=[("all slices", True), ("this slice", False)], label="Slices"),
            "Every slice of a stack, with one meaning for each label, or only the one on screen.",
        )
        self.channel = described(
            widgets.ComboBox(
                choices=[("all", None), ("red", 0), ("green", 1), ("blue", 2)], label="Colour"
            ),
            "The part of a colour image that is analysed.",
        )
        self.channels = described(
            widgets.Select(choices=self._layers_of_same_shape, label="More channels"),
            "Other layers that are channels of the same image. Ctrl-click for several, or none.",
        )
        self.channels.max_height = 60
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
        self.strokes = LayerChoice(
            viewer, is_drawn, "Strokes", "The Labels layer that holds this image's strokes.", NONE
        )
        self.truth = LayerChoice(
            viewer, is_drawn, "Ground truth", "The right answer, if you have it, for a score.", NONE
        )
        self.background = LayerChoice(
            viewer,
            is_input_image,
            "Background",
            "A fixed pattern that each frame is divided by: its median over time, or a picture.",
            (*NONE, ("median of the frames", MEDIAN)),
        )
        self.scales = ScaleForm()
        self.where = form(
            self.scales.frames,
            self.channel,
            self.channels,
            self.level,
            self.background,
            self.mask,
            self.strokes,
            self.truth,
        )
        self._own = (self.mask, self.strokes, self.truth, self.background, self.channels)
        self.work = ImageWork()
        self._works: dict[str | None, ImageWork] = {}
        self.scales.changed.connect(self._on_typed)
        self._edits: Counter[str] = Counter()  # how often each layer has changed, by its id
        self._watched: list[Any] = []
        self._last_seen: list[int | None] = []
        self._is_switching = False
        self.image.changed.connect(self._on_image)
        for choice in self._own:
            choice.changed.connect(self._on_choice)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        viewer.layers.events.removed.connect(self._on_removed, position="last")
        if (active := viewer.layers.selection.active) in self.image.choices:
            self.image.value = active
        self._on_image()

    def target(self, *, one_plane: bool = False) -> Target:
        all_frames = self.slices.value and not one_plane
        return Target.of(self._viewer, self.image.value, self.level.value, all_frames=all_frames)

    def whole_target(self) -> Target:
        return Target.of(self._viewer, self.image.value, self.level.value, all_frames=True)

    def choose(self, choices: Choices) -> None:
        """Choose those of these layers that are still in the viewer."""
        *overlays, channels = choices
        for choice, name in zip(self._own, overlays, strict=False):
            choice.value = next((one for one in choice.choices if _id_of(one) == name), None)
        self.channels.value = [one for one in self.channels.choices if _id_of(one) in channels]

    def refresh(self) -> None:
        is_stack = self.slices.enabled
        self.slices.visible = self.scales.step.visible = is_stack

    def nearby_folder(self) -> Path:
        """Where a file dialog starts: beside the last save or the image, or else where we are."""
        work, layer = self.work, self.work.layer
        if work.folder is not None:
            return work.folder.parent
        known = None if layer is None else layer.metadata.get(SOURCE_KEY)
        files = (*(known.files if known else ()), layer and layer.source.path)
        saved = (other.folder for other in reversed(self._works.values()))
        return next((Path(path).parent for path in (*files, *saved) if path), Path.cwd())

    def remove_layers_of(self, work: ImageWork, others: Iterable[Any]) -> None:
        """Remove an image with its strokes, its outputs and `others`."""
        layers, own = self._viewer.layers, _id_of(work.layer)
        mine = {work.layer, *others, *(layer for layer in layers if owner_of(layer) == own)}
        with layers.batched_update():  # napari collects garbage once for each batch
            for layer in [layer for layer in layers if layer in mine]:
                layers.remove(layer)

    def shut_down(self) -> None:
        """Let go of all work, and announce nothing from now on."""
        for signal in (self.redrawn, self.changed_by_hand, self.switched, self.closing):
            signal.disconnect()
        for work in self._works.values():
            work.close()
            work.result = None
        self._works.clear()

    @property
    def chosen_channel(self) -> int | None:
        return self.channel.value if self.channel.enabled else None

    @property
    def state(self) -> tuple[object, ...]:
        """A value that changes with the chosen image, channels, mask, background and scales."""
        layers = (self.image.value, self.mask.value, self.background.value, *self.channels.value)
        names = filter(None, map(_id_of, layers))
        return *((name, self._edits[name]) for name in names), self.scales.texts

    @property
    def has_strokes(self) -> bool:
        layer = self.strokes.value
        return layer is not None and (layer.multiscale or bool(np.any(layer.data)))

    def pick_up_brush(self, label: int) -> None:
        if self.strokes.value is None:
            self.strokes.value = new_strokes_layer(self._viewer, self.whole_target())
        layer = self._viewer.layers.selection.active = self.strokes.value
        layer.visible, layer.selected_label, layer.mode = True, label, "paint"

    def clear_strokes(self) -> None:
        """Erase all strokes, as one step that can be undone."""
        layer = self.strokes.value
        layer.data_setitem(np.nonzero(layer.data), 0)

    def late_drawings(self) -> Callable[[], tuple[Source, LabelArray | None, LabelArray | None]]:
        """A function that reads the whole image, its strokes and its mask, as they are at its call.

        Strokes or a mask that are empty or cannot be read are None.
        """
        target, strokes, mask = self.whole_target(), self.strokes.value, self.mask.value
        source, readers = self.late_source(target), list[LateLabels | None]([None, None])
        with suppress(InputError):  # a run says what is wrong with a layer
            readers[0] = strokes and target.labels_of(strokes, "strokes")
            readers[1] = mask and target.labels_of(mask, "mask", is_mask=True)

        def read(reader: LateLabels | None) -> LabelArray | None:
            with suppress(InputError):
                return labels if reader and (labels := reader()).any() else None
            return None

        return lambda: (source(), read(readers[0]), read(readers[1]))

    def late_truth(self, target: Target) -> LateLabels | None:
        layer = self.truth.value
        return None if layer is None else target.labels_of(layer, "ground truth")

    def late_strokes(self, target: Target) -> Callable[[], LabelArray | None]:
        layer = self.strokes.value
        read = None if layer is None else target.labels_of(layer, "strokes", as_now=True)
        return lambda: strokes if read and (strokes := read()).any() else None

    def late_source(self, target: Target) -> Callable[[], Source]:
        """A function for the worker, which gives all frames with their file's metadata."""
        whole = replace(target, frame=None)
        layers = [target.layer, *self.channels.value]
        if SOURCE_KEY in target.layer.metadata:  # a file's channels keep their order
            layers.sort(key=self._viewer.layers.index)
        first, *others = (replace(whole, layer=layer).source() for layer in layers)
        with_facts = late_facts(target.layer)
        return lambda: with_facts(with_channels(first, others))

    def late_document(self, target: Target) -> Callable[[Settings, Model | None], Document]:
        """A function for the worker, which gives the document for `target`, without strokes."""
        whole, texts = self.late_source(target), self.scales.texts
        layer, background = self.mask.value, self.background.value
        mask = None if layer is None else target.labels_of(layer, "mask", is_mask=True)
        if isinstance(background, Image):
            background = Target.of(self._viewer, background, all_frames=True).source()

        def read(settings: Settings, model: Model | None) -> Document:
            image = whole()
            options = typed_scales(texts[0], texts[1], image) | {"background": background}
            if target.frame is not None:
                options["background"] = (
                    median_background(image) if background == MEDIAN else background
                )
                image = replace(image, files=()).frame(target.frame)
            return make_document(
                image, settings, mask=mask() if mask else None, model=model, **options
            )

        return read

    def _levels(self, _: Any) -> list[tuple[str, int]]:
        layer = self.image.value
        if layer is None or not layer.multiscale:
            return [("full", 0)]
        return [("{}×{}".format(*shape[-2:]), k) for k, shape in enumerate(layer.level_shapes)]

    def _layers_of_same_shape(self, _: Any) -> list[tuple[str, Any]]:
        image, layers = self.image.value, list[Any](self.image.choices)
        return [
            (layer.name, layer)
            for layer in layers
            if layer is not image
            and not (layer.rgb or image.rgb)
            and np.array_equal(layer.level_shapes, image.level_shapes)
        ]

    def _on_inserted(self, event: Any) -> None:
        if is_input_image(event.value) and not is_derived(event.value):
            self.image.value = event.value
        elif self.image.value is not None:
            self._choose_namesakes([event.value])

    def _on_removed(self, event: Any) -> None:
        if event.value in self.channels.choices:
            self.channels.reset_choices()
        if (work := self._works.pop(_id_of(event.value), None)) is not None:
            self.closing.emit(work)
            work.close()

    def _on_image(self) -> None:
        layer, old, self._is_switching = self.image.value, self.work, True
        work = ImageWork(layer)
        work = self.work = work if layer is None else self._works.setdefault(_id_of(layer), work)
        self.level.reset_choices()
        self.level.value = 0
        self.channels.reset_choices()
        is_stack, is_colour, has_levels = (
            (layer.ndim > 2, layer.rgb, layer.multiscale) if layer is not None else (False,) * 3
        )
        set_obstacle(self.slices, None if is_stack else "This image is a single plane.")
        set_obstacle(self.channel, None if is_colour else "This image is not in colour.")
        set_obstacle(self.level, None if has_levels else "This image has one resolution.")
        set_obstacle(
            self.channels, None if self.channels.choices else "No layer has the same shape."
        )
        self.choose(work.choices or Choices())
        self.scales.texts = work.typed
        set_obstacle(self.scales.frames, None if is_stack else "This image is a single plane.")
        if layer is not None and work.choices is None:
            self._choose_what_comes_with(layer)
            self._choose_namesakes(self._viewer.layers)
            work.choices = self._choices()
            self._colour_strokes()
        self._is_switching = False
        self._watch()
        self.switched.emit(old)

    def _choose_what_comes_with(self, layer: Any) -> None:
        self.background.value = MEDIAN if layer.metadata.get(MEDIAN_KEY) else None
        if (source := layer.metadata.get(SOURCE_KEY)) is not None:
            candidates: Any = self.channels.choices
            self.channels.value = [
                one for one in candidates if one.metadata.get(SOURCE_KEY) is source
            ]

    def _choices(self) -> Choices:
        mask, strokes, truth, background = (_id_of(choice.value) for choice in self._own[:-1])
        return Choices(mask, strokes, truth, background, tuple(map(_id_of, self.channels.value)))

    def _on_typed(self) -> None:
        self.work.typed = self.scales.texts
        self.changed_by_hand.emit()

    def _choose_namesakes(self, layers: Iterable[Any]) -> None:
        """Choose any ground truth and strokes that are named after the image or made for it."""
        image = self.image.value
        for layer in filter(is_drawn, layers):
            if layer.name == truth_name(image.name):
                self.truth.value = layer
            elif layer.name == strokes_name(image.name) or layer.metadata.get(OWNER) == _id_of(
                image
            ):
                self.strokes.value = layer

    def _on_choice(self) -> None:
        if self._is_switching or self.image.value is not self.work.layer:
            return
        before, now = self.work.choices, self._choices()
        if before is None:
            return
        self.work.choices = now
        if now.strokes != before.strokes:
            self._colour_strokes()
        self._watch()
        if now._replace(truth=before.truth) != before:  # the truth changes no region
            self.redrawn.emit()

    def _colour_strokes(self) -> None:
        """Give the user's own strokes layer the regions' colours. Ours have them already."""
        if (layer := self.strokes.value) is not None and OWNER not in layer.metadata:
            layer.colormap = region_colours()

    def _watch(self) -> None:
        for event, slot in self._watched:
            event.disconnect(slot)
        choices = (self.image, self.mask, self.strokes, self.background)
        chosen = (*(choice.value for choice in choices), *self.channels.value)
        layers = [layer for layer in chosen if not isinstance(layer, str | None)]
        self._watched = [(layer.events.data, self._on_drawn) for layer in layers]
        for layer in self._painted():
            self._watched.append((layer.events.paint, self._on_drawn))
            self._watched.append((layer.events.set_data, self._on_refreshed))
        for event, slot in self._watched:
            event.connect(slot)
        self._last_seen = self._checksums()

    def _painted(self) -> list[Any]:
        return [lyr for lyr in (self.mask.value, self.strokes.value) if isinstance(lyr, Labels)]

    def _checksums(self) -> list[int | None]:
        return [
            checksum(layer) if getattr(layer.data, "nbytes", 0) <= _CHECKED_BYTES else None
            for layer in self._painted()
        ]

    def _on_refreshed(self, event: Any) -> None:
        """Notice undo and redo by a change of the checksums, since napari has no event for them."""
        before, self._last_seen = self._last_seen, self._checksums()
        if before != self._last_seen and QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            self._on_drawn(event)

    def _on_drawn(self, event: Any) -> None:
        self._last_seen = self._checksums()  # a stroke of the mouse ends with no full refresh
        self._edits[_id_of(event.source) or ""] += 1
        if event.source is not self.image.value:
            self.changed_by_hand.emit()
        self.redrawn.emit()


def _id_of(layer: Any) -> str | None:
    """A layer's unique id. A fixed choice, such as None or the median, stands for itself."""
    return layer if isinstance(layer, str | None) else str(layer.unique_id)
