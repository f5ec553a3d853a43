"""How large a pixel is and how far apart frames are: as the file says, or as the user types."""

from typing import Any

from magicgui import widgets
from psygnal import Signal

from fractalseg.errors import InputError
from fractalseg.gui.controls import described
from fractalseg.images.source import Source
from fractalseg.images.units import (
    converted_length,
    in_seconds,
    metres_in,
    parsed_amount,
    symbol_of,
    time_unit,
)


class ScaleForm:
    changed = Signal()

    def __init__(self) -> None:
        self.pixel = described(
            widgets.LineEdit(label="Pixel size"),
            "For sizes in real units. Type another, such as 0.65 µm, or leave it empty.",
        )
        self.step = described(
            widgets.LineEdit(label="Frames apart"),
            "How far apart the frames are. A time such as 10 min makes the stack a time-lapse, and "
            "a length such as 2 µm makes it a volume.",
        )
        self.frames = described(
            widgets.LineEdit(label="Frames"),
            "START:STOP:STEP counted from 0, such as ::10. They become a layer of their own.",
        )
        self.frames.native.setPlaceholderText("all")
        self._fields = (self.pixel, self.step)
        self._entered = self.texts
        for field in self._fields:
            field.native.editingFinished.connect(self._on_entered)
            # Give up the focus, or keys that are meant as napari's shortcuts would be typed here.
            field.native.returnPressed.connect(field.native.clearFocus)
        self.show_stated(None)

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(field.value.strip() for field in self._fields)

    @texts.setter
    def texts(self, texts: tuple[str, ...]) -> None:
        for field, text in zip(self._fields, texts, strict=True):
            field.value = text
        self._entered = self.texts

    def show_stated(self, source: Source | None) -> None:
        size = None if source is None else source.calibration
        pixel, step = "unknown; type one", "frame step; type one"
        if source is not None and source.frame_interval is not None:
            unit, seconds = time_unit(source.frame_interval)
            step = f"{source.frame_interval / seconds:.4g} {unit} a frame"
        elif size is not None and size.z is not None:
            step = f"{size.z:.4g} {size.unit} a slice"
        self.pixel.native.setPlaceholderText(pixel if size is None else str(size))
        self.step.native.setPlaceholderText(step)

    def _on_entered(self) -> None:
        if self.texts != self._entered:
            self._entered = self.texts
            self.changed.emit()


def typed_scales(pixel: str, step: str, source: Source | None) -> dict[str, Any]:
    """The arguments of `make_document` for a typed pixel size and step between frames.

    `source` is the image that they are for, or None if they are for every image of a batch.
    """
    options: dict[str, Any] = {}
    unit = source.calibration.unit if source and source.calibration else None
    if pixel:
        size, unit = parsed_amount(pixel) or (0, "")
        if not size or not metres_in(unit := symbol_of(unit or "µm")):
            raise InputError(f"The pixel size cannot be “{pixel}”. Type a length, such as 0.65 µm.")
        options = {"pixel_size": size, "pixel_unit": unit}
    if step and (source is None or source.frame_axes):
        amount, own = parsed_amount(step) or (0, "")
        if seconds := in_seconds(amount, own):
            options["frame_interval"] = seconds
        elif depth := converted_length(amount, own, unit or "px"):
            options["z_spacing"] = depth
        else:
            raise InputError(
                f"Frames cannot be “{step}” apart. Type a time, such as 10 min, or with a pixel "
                "size a length, such as 2 µm."
            )
    return options
