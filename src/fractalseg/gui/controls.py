"""Small pieces that the docks are built from."""

import html
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from magicgui import widgets
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QLabel,
    QPushButton,
    QSizePolicy,
    QSlider,
    QWidget,
)

Control = TypeVar("Control", bound=widgets.Widget)


def described(control: Control, tooltip: str) -> Control:
    """Give a control its tooltip, which `set_obstacle` then adds to."""
    control.native.setProperty("help", tooltip)
    control.native.setProperty("obstacle", None)
    set_obstacle(control, None)
    return control


def set_obstacle(control: widgets.Widget, reason: str | None) -> None:
    """Disable a control and put the `reason` in its tooltip, or with None enable it."""
    if control.native.property("obstacle") == (reason or ""):
        return
    control.native.setProperty("obstacle", reason or "")
    control.enabled = reason is None
    lines = filter(None, (reason, control.native.property("help")))
    # The lines are HTML, since Qt wraps a tooltip only if it is rich text.
    control.tooltip = "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def row(*controls: widgets.Widget, label: str = "") -> widgets.Container[Any]:
    line = widgets.Container(widgets=controls, layout="horizontal", labels=False, label=label)
    line.margins = (0, 0, 0, 0)
    return line


def form(*controls: widgets.Widget) -> widgets.Container[Any]:
    column = widgets.Container(widgets=controls)
    column.margins = (0, 0, 0, 0)
    column.native.layout().setSpacing(3)
    titles = {control.label for control in controls}
    labels = [label for label in column.native.findChildren(QLabel) if label.text() in titles]
    width = max((label.sizeHint().width() for label in labels), default=0)
    # The width is set in a style sheet, or magicgui would put its own back.
    for label in labels:
        label.setStyleSheet(f"min-width: {width + 10}px")
    return column


class WheelGuard(QObject):
    """Makes the wheel scroll `content`, instead of changing each control that passes under it."""

    def __init__(self, content: QWidget) -> None:
        super().__init__(content)
        for kind in (QComboBox, QAbstractSpinBox, QSlider):
            for control in content.findChildren(kind):
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                control.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()  # an ignored event passes on to the parent
        return True


class Fold(QPushButton):
    """A titled button that shows or hides its content.

    superqt's collapsible is not used, since its arrow is black on any theme.
    """

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self._title, self.content, self._remark = title, content, ""
        self.setCheckable(True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.show_changes(())
        self.toggled.connect(self._on_toggled)

    def show_changes(self, changes: Sequence[str]) -> None:
        """Say which of the settings inside differ from their defaults, even while it is closed."""
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in changes)
        if (tooltip := f"{lines}<p>Show or hide these settings.</p>") != self.toolTip():
            self._remark = f": {len(changes)} changed" if changes else ""
            marked = "; background: #e69f00; color: black" if changes else ""
            self.setStyleSheet(f"Fold {{ text-align: left; padding: 3px{marked} }}")
            self.setToolTip(tooltip)
            self._on_toggled(self.isChecked())

    def _on_toggled(self, is_open: bool) -> None:
        self.setText(f"{'▾' if is_open else '▸'} {self._title}{self._remark}")
        self.content.setVisible(is_open)


def narrow(combo: widgets.ComboBox) -> widgets.ComboBox:
    """Keep a long entry from widening the dock."""
    combo.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    combo.native.setMinimumContentsLength(6)
    return combo


class LayerChoice(widgets.ComboBox):
    """A choice among the viewer's layers that follows them as they come, go and are renamed.

    `fixed` holds the (text, value) entries that come before the layers.
    """

    def __init__(
        self,
        viewer: Any,
        accepts: Callable[[Any], bool],
        label: str,
        tooltip: str,
        fixed: tuple[tuple[str, Any], ...] = (),
    ) -> None:
        layers = viewer.layers
        super().__init__(
            choices=lambda _: [
                *fixed,
                *((layer.name, layer) for layer in layers if accepts(layer)),
            ],
            label=label,
        )
        described(narrow(self), tooltip)
        self._layers = layers
        self.native.currentIndexChanged.connect(self._on_index)
        for event in (layers.events.inserted, layers.events.removed, layers.events.renamed):
            event.connect(self._on_layers_changed)

    def _on_index(self, index: int) -> None:
        if index >= 0 and self.value is None:  # magicgui drops a change to None
            self.changed.emit(None)

    def _on_layers_changed(self, event: Any) -> None:
        before = self.value
        with self.changed.blocked():
            self.reset_choices()
            if before in self.choices:
                self.value = before
            elif self.choices:
                self.value = self.choices[0]
        if self.value is not before:
            self.changed.emit(self.value)
