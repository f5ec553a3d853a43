"""What the canvas shows of a result, and the controls that belong to the maps."""

from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from fractalseg.gui.controls import described, form
from fractalseg.gui.segment.settings_form import SettingsForm

NORMALISATIONS, CORRECTED = ("regions", "outlines", "h", "v"), "corrected"
TITLES = {
    "h": "h, local regularity: low where fine grain or noise rules, high where broad shapes do.",
    "v": "v, local variance (log₂ of amplitude): low where faint, high where contrasted.",
}


class ShowPanel(QWidget):
    def __init__(self, settings: SettingsForm) -> None:
        super().__init__()
        self.view: Any = described(
            widgets.RadioButtons(choices=NORMALISATIONS, orientation="horizontal", label="Show"),
            "The regions, their outlines, a map behind them, or the frames less their background.",
        )
        self.view.value = NORMALISATIONS[0]
        self.view.native.layout().setSpacing(0)
        self.view.native.layout().setContentsMargins(0, 0, 0, 0)
        self.view.native.setStyleSheet("QRadioButton { spacing: 2px }")
        self.title = QLabel()
        self.title.setWordWrap(True)
        self._refine = settings.controls["refine"]
        self._views, self._of_maps = form(self.view), form(settings.sliders["alpha"], self._refine)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        for part in (self._views.native, self.title, self._of_maps.native):
            column.addWidget(part)
        for control in (self.view, self._refine):
            control.changed.connect(self._on_changed)
        self._on_changed()

    def offer_corrected(self, has_background: bool) -> None:
        if has_background != (CORRECTED in self.view.choices):
            shown = self.view.value
            self.view.choices = (*NORMALISATIONS, CORRECTED) if has_background else NORMALISATIONS
            self.view.value = shown if shown in self.view.choices else NORMALISATIONS[0]

    def _on_changed(self) -> None:
        """α shows only while it changes something on view."""
        title = TITLES.get(self.view.value, "")
        self.title.setText(title)
        self.title.setVisible(bool(title))
        self._of_maps.native.setVisible(bool(title) or not self._refine.value)
