"""A control for each field of Settings."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from magicgui import widgets
from psygnal import Signal
from qtpy.QtWidgets import QSlider

from fractalseg.gui.controls import described, form, narrow, row, set_obstacle
from fractalseg.gui.segment.brightness import BrightnessForm
from fractalseg.settings import (
    MAX_OCTAVE,
    MAX_REGIONS,
    PAPER_LAMBDAS,
    MinArea,
    Settings,
    orthogonal_wavelets,
)

_FIELDS = Settings.model_fields
_TICKS = 50  # a slider's steps for a factor of ten
_LIGHTEST, _HEAVIEST = 0.01, 1000
DOCK_DEFAULTS = Settings(tol="auto")
_PRESETS = {"Default": DOCK_DEFAULTS, "Paper": Settings.paper()}
_CUSTOM = "Custom"
_WEIGHTS = ("lam", "alpha")
_ELSEWHERE = ("n_regions", "min_area")
_OWN_CONTROLS = ("guess", "brightness", "channel", "split", *_WEIGHTS)
_METHOD = [name for name in _FIELDS if name not in (*_ELSEWHERE, *_OWN_CONTROLS)]


def field_control(name: str) -> Any:
    """The control that suits a field's type, with its title, help and default."""
    field = _FIELDS[name]
    control: widgets.Widget
    if name == "n_regions":
        counts = [(str(count), count) for count in range(1, MAX_REGIONS + 1)]
        control = widgets.ComboBox(choices=[("auto", "auto"), *counts], value=field.default)
    elif name == "min_area":
        control = widgets.FloatSpinBox(max=10**8, step=25)
        control.native.setDecimals(0)
        control.native.setSuffix(" px")
        control.native.setKeyboardTracking(False)
    elif name == "wavelet":
        control = narrow(widgets.ComboBox(choices=orthogonal_wavelets(), value=field.default))
    elif get_origin(field.annotation) is Literal:
        control = widgets.ComboBox(choices=get_args(field.annotation), value=field.default)
    elif get_origin(field.annotation) is tuple:
        control = widgets.TupleEdit(field.default, options={"min": 1, "max": MAX_OCTAVE})
    elif field.annotation is bool:
        control = widgets.CheckBox(value=field.default, text=field.title)
    else:  # Settings parses and checks the text
        control = widgets.LineEdit(value=str(getattr(DOCK_DEFAULTS, name)))
    control.label = field.title or name
    return described(control, field.description or "")


class WeightSlider:
    """A weight's number, and a logarithmic slider that reaches a factor of ten to either side.

    A slider over the whole range would be too coarse to use. This one is centred again when the
    number is set otherwise, or when it is let go at an end.
    """

    def __init__(self, name: str) -> None:
        field = _FIELDS[name]
        self.title = widgets.Label(value=field.title or name)
        self.slider = widgets.Slider(min=-_TICKS, max=_TICKS, readout=False)
        self.number = widgets.FloatSpinBox(value=1, min=_LIGHTEST, max=_HEAVIEST, step=None)
        self.number.native.setKeyboardTracking(False)
        self.number.min_width = self.number.max_width = 116
        for part in (self.slider, self.number):
            described(part, field.description or "")
        self.handle: Any = self.slider.native.findChild(QSlider)
        self._centre, self._is_sliding = 1.0, False
        self.slider.changed.connect(self._on_slider)
        self.handle.sliderReleased.connect(self._on_released)
        self.number.changed.connect(self._on_number)

    def _on_slider(self, ticks: int) -> None:
        weight = min(max(self._centre * 10 ** (ticks / _TICKS), _LIGHTEST), _HEAVIEST)
        self._is_sliding = True
        self.number.value = float(f"{weight:.3g}")
        self._is_sliding = False
        if not self.handle.isSliderDown():  # a key, or a click beside the handle
            self._on_released()

    def _on_released(self) -> None:
        if abs(self.slider.value) == _TICKS:
            self._on_number(self.number.value)

    def _on_number(self, weight: float) -> None:
        if not self._is_sliding:
            self._centre = weight
            with self.slider.changed.blocked():
                self.slider.value = 0


class SmallestObject:
    """The least area, for all regions at once or for the one that is chosen beside it."""

    changed = Signal()

    def __init__(self, number: Any) -> None:
        self.value: MinArea = 0
        self._number, self._titles = number, dict[int, str]()
        self.region = described(
            narrow(widgets.ComboBox(choices=self._list_regions)),
            "Choose one region to give it a smallest object of its own.",
        )
        self.row = row(widgets.Label(value="Smallest"), number, self.region)
        number.changed.connect(self._on_number)
        self.region.changed.connect(self._show_number)

    def fill(self, value: MinArea) -> None:
        self.value = value
        if isinstance(value, dict) and not self.region.value:
            self.region.value = next((label for label in value if label in self._titles), 0)
        self._show_number()

    def offer(self, labels: Sequence[int], names: Mapping[int, str]) -> None:
        titles = {label: f"region {label} {names.get(label, '')}".strip() for label in labels}
        if titles != self._titles:
            self._titles, chosen = titles, self.region.value
            self.region.reset_choices()
            self.region.value = chosen if chosen in titles else 0
            self.fill(self.value)

    def _list_regions(self, _: Any) -> list[tuple[str, int]]:
        return [
            ("in all regions", 0),
            *((f"in {title}", k) for k, title in self._titles.items()),
        ]

    def _show_number(self) -> None:
        areas = self.value
        with self._number.changed.blocked():
            self._number.value = (
                areas.get(self.region.value, 0) if isinstance(areas, dict) else areas
            )

    def _on_number(self, number: float) -> None:
        areas, label = self.value, self.region.value
        if label:
            areas = areas if isinstance(areas, dict) else dict.fromkeys(self._titles, areas)
            self.value = Settings(min_area=areas | {label: int(number)}).min_area
        else:
            self.value = int(number)
        self.changed.emit()


class SettingsForm:
    """The controls, for a dock to place. `changed` fires for the user's edits only."""

    changed = Signal()

    def __init__(self) -> None:
        self.controls = {name: field_control(name) for name in (*_ELSEWHERE, *_METHOD)}
        self.sliders = {name: WeightSlider(name) for name in _WEIGHTS}
        self.auto = described(
            widgets.CheckBox(text="Auto", value=True),
            "Choose λ and α from the image, and show them here as a place to start from.",
        )
        self.live = described(
            widgets.CheckBox(text="Live", value=True),
            "After a first run, follow the controls and each stroke at once.",
        )
        self.preset = described(
            widgets.ComboBox(choices=[*_PRESETS, _CUSTOM], label="Preset"),
            "Default is the most accurate. Paper is the published method and nothing else.",
        )
        lam, alpha = self.sliders.values()
        self.smoothing = widgets.Container(
            widgets=[row(lam.title, lam.number, self.auto, self.live), lam.slider], labels=False
        )
        self.smoothing.margins = (0, 0, 0, 0)
        self.smoothing.native.layout().setSpacing(0)
        alpha.title.value = "Weight α"
        self.regularity = row(alpha.title, alpha.slider, alpha.number)
        self.smallest = SmallestObject(self.controls["min_area"])
        self.reset = described(
            widgets.PushButton(text="Reset"),
            "Put the method and the smallest object back to their defaults.",
        )
        self.method = form(self.preset, *(self.controls[name] for name in _METHOD))
        self.brightness = BrightnessForm()
        self.guess = 1
        self.split: tuple[int, ...] = ()  # its switches are in the regions' rows
        self._filling = False
        for slider in self.sliders.values():
            slider.number.changed.connect(self._on_weight)
        self.controls["penalty"].changed.connect(self._on_penalty)
        self.reset.clicked.connect(self._on_reset)
        others = (control for name, control in self.controls.items() if name != "min_area")
        self.smallest.changed.connect(self._on_edit)
        for control in (self.auto, *others):
            control.changed.connect(self._on_edit)
        self.brightness.changed.connect(self._on_edit)
        self.preset.changed.connect(self._on_preset)
        self._explain_obstacles()

    @property
    def values(self) -> dict[str, Any]:
        """What the controls hold, unchecked, as the arguments of `fill`."""
        values = {name: control.value for name, control in self.controls.items()}
        for name, slider in self.sliders.items():
            values[name] = "auto" if self.auto.value else slider.number.value
        return values | {
            "min_area": self.smallest.value,
            "guess": self.guess,
            "split": self.split,
            "brightness": self.brightness.value,
        }

    @property
    def usual_weights(self) -> dict[str, Any]:
        """The preset's λ and α, for a new image.

        A weight that was set by hand suits one image only.
        """
        preset = _PRESETS.get(self.preset.value, _PRESETS["Default"])
        return {name: getattr(preset, name) for name in _WEIGHTS}

    def read(self, channel: int | None) -> Settings:
        return Settings(channel=channel, **self.values)

    def fill(self, **values: Any) -> None:
        """Set the controls to these values, without emitting `changed`."""
        self._filling = True
        try:
            for name, value in values.items():
                if name == "min_area":
                    self.smallest.fill(value)
                elif name in self.controls:
                    self.controls[name].value = value
                elif name == "brightness":
                    self.brightness.fill(value)
                elif name in self.sliders:
                    self.auto.value = value == "auto"
                    if value != "auto":
                        self.sliders[name].number.value = value
            self.guess = values.get("guess", self.guess)
            self.split = tuple(values.get("split", self.split))
            self._name_preset()
        finally:
            self._filling = False
        self._explain_obstacles()

    def show_chosen(self, settings: Settings) -> None:
        """Put the weights that a run chose on the sliders, unless the user has taken over."""
        if self.auto.value:
            self._filling = True
            for name, slider in self.sliders.items():
                slider.number.value = getattr(settings, name)
            self._filling = False

    @property
    def departures(self) -> list[str]:
        """In words, the settings that differ from the defaults and are usually out of sight."""
        values = self.values
        return [
            f"{_FIELDS[name].title}: {_in_words(values[name])}"
            for name in (*_METHOD, "min_area")
            if _in_words(values[name]) != _in_words(getattr(DOCK_DEFAULTS, name))
        ]

    def _name_preset(self) -> None:
        shown = {name: str(self.controls[name].value) for name in _METHOD}
        alike = (
            n for n, s in _PRESETS.items() if shown == {k: str(getattr(s, k)) for k in _METHOD}
        )
        with self.preset.changed.blocked():
            self.preset.value = next(alike, _CUSTOM)

    def _explain_obstacles(self) -> None:
        is_rof, refined = self.controls["penalty"].value == "rof", self.controls["refine"].value
        for part in (self.sliders["alpha"].slider, self.sliders["alpha"].number):
            set_obstacle(part, "The rof penalty has no α." if is_rof else None)
        set_obstacle(self.reset, None if self.departures else "Nothing differs from them.")
        reason = "Refined regions need no threshold." if refined else None
        set_obstacle(self.controls["threshold"], reason or ("rof has only h." if is_rof else None))

    def _on_weight(self) -> None:
        if not self._filling:
            with self.auto.changed.blocked():
                self.auto.value = False
            self.changed.emit()

    def _on_penalty(self, penalty: str) -> None:
        is_papers = self.values["tol"] == "paper" and self.values["lam"] in PAPER_LAMBDAS.values()
        if is_papers and not self._filling:
            self.fill(lam=PAPER_LAMBDAS[penalty])

    def _on_edit(self) -> None:
        if not self._filling:
            self.fill()
            self.changed.emit()

    def _on_reset(self) -> None:
        self.fill(min_area=0)
        if self.preset.value == "Default":
            self.changed.emit()
        else:
            self._on_preset("Default")

    def _on_preset(self, name: str) -> None:
        if name in _PRESETS:
            self.fill(
                **_PRESETS[name].model_dump(exclude={*_ELSEWHERE, "guess", "split", "brightness"})
            )
            self.changed.emit()


def _in_words(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, dict):
        return ", ".join(f"{area} in region {label}" for label, area in value.items())
    if isinstance(value, tuple):
        return " to ".join(map(str, value))
    return str(value).removesuffix(".0")
