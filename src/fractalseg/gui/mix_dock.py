"""The Mix textures dock."""

import threading
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from fractalseg.errors import InputError
from fractalseg.gui.controls import LayerChoice, described, form, narrow, row
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.making_dock import MakingDock
from fractalseg.gui.segment.image_form import is_input_image
from fractalseg.gui.worker import Work
from fractalseg.io.reading import read_image
from fractalseg.io.samples import UmdLibrary
from fractalseg.synthesis import mix

MAX_TEXTURES = 6
FILE, UMD = "a file", "UMD HR"


class TexturePicker(widgets.Container[Any]):
    """One texture: a layer, a file, or an image of the UMD HR library."""

    def __init__(self, viewer: Any, number: int) -> None:
        self._viewer, self._number = viewer, number
        self._library: UmdLibrary | None = None
        fixed = ((FILE, FILE), (UMD, UMD))
        self.origin = LayerChoice(
            viewer, is_input_image, "", "Where the texture comes from.", fixed
        )
        self.file = described(widgets.FileEdit(), "An image of one texture.")
        self.umd_class = described(narrow(widgets.ComboBox(choices=self._classes)), "The class.")
        self.umd_image = described(narrow(widgets.ComboBox(choices=self._images)), "Its image.")
        self._umd = row(self.umd_class, self.umd_image)
        parts = [self.origin, self.file, self._umd]
        super().__init__(widgets=parts, labels=False, label=f"Texture {number}")
        self.margins = (0, 0, 0, 4)
        self.native.layout().setSpacing(2)
        self.origin.changed.connect(self._on_origin)
        self.umd_class.changed.connect(self.umd_image.reset_choices)
        self._on_origin()

    def offer(self, library: UmdLibrary) -> None:
        self._library = library
        self.umd_class.reset_choices()
        self.umd_class.value = library.classes[(self._number - 1) % len(library.classes)]
        self.umd_image.reset_choices()
        if self.origin.value == FILE and not self.file.line_edit.value.strip("."):
            self.origin.value = UMD

    def late_texture(self) -> Callable[[], Any]:
        """A function for the worker, which gives the chosen texture."""
        origin = self.origin.value
        if origin == UMD:
            if self._library is None:
                raise InputError(
                    f"Texture {self._number} is from UMD HR: choose its folder or archive."
                )
            return partial(self._library.read, self.umd_class.value, self.umd_image.value)
        if origin == FILE:
            if not self.file.line_edit.value.strip("."):
                raise InputError(f"Texture {self._number} has no file. Choose one, or a layer.")
            return partial(read_image, Path(self.file.line_edit.value))
        source = Target.of(self._viewer, origin).source()
        return lambda: source

    def _classes(self, _: Any) -> list[tuple[str, str]]:
        return [(f"class {name}", name) for name in self._library.classes] if self._library else []

    def _images(self, _: Any) -> list[str]:
        name = self.umd_class.value
        return self._library.images(name) if self._library and name else []

    def _on_origin(self) -> None:
        self.file.visible, self._umd.visible = self.origin.value == FILE, self.origin.value == UMD


class MixDock(MakingDock):
    def __init__(self, napari_viewer: Any) -> None:
        tooltip = "Centre each texture, scale it to unit variance, and fill its region with it."
        super().__init__(napari_viewer, "Mix", tooltip)
        hint = "of the UMD HR textures, which you have downloaded."
        self.folder = described(widgets.PushButton(text="Folder…"), f"Choose the folder {hint}")
        self.archive = described(widgets.PushButton(text="Archive…"), f"Choose a zip file {hint}")
        self.count = described(
            widgets.SpinBox(value=2, min=2, max=MAX_TEXTURES, label="Textures"),
            "How many textures to mix. The first is the background.",
        )
        self.pickers = [TexturePicker(self.viewer, k) for k in range(1, MAX_TEXTURES + 1)]
        for picker, layer in zip(
            self.pickers, filter(is_input_image, self.viewer.layers), strict=False
        ):
            picker.origin.value = layer
        library = row(self.folder, self.archive, label="UMD HR")
        self._form = form(library, self.count, *self.pickers, self.layout_choice, self.seed)
        self.column.addWidget(self._form.native)
        self.add_run_controls(pausable=False)
        self.add_status()
        self.column.addStretch()
        self.count.changed.connect(self.refresh)
        self.folder.clicked.connect(self._on_folder)
        self.archive.clicked.connect(self._on_archive)
        self.refresh()

    def job(self) -> Work:
        late = [picker.late_texture() for picker in self.pickers[: self.count.value]]
        return self.making("mixture", lambda **layout: mix([read() for read in late], **layout))

    def refresh(self) -> None:
        super().refresh()
        for index, picker in enumerate(self.pickers):
            picker.visible = index < self.count.value

    def open_library(self, path: str) -> None:
        def steps(_: threading.Event) -> Generator[None, None, UmdLibrary]:
            yield
            return UmdLibrary(path)

        def end(library: UmdLibrary) -> None:
            for picker in self.pickers:
                picker.offer(library)
            self.say(f"Found {len(library.classes)} classes in {library.path.name}.")

        if path:
            self.say("Listing the textures…")
            self.runner.start(Work(steps, end=end))

    def _on_folder(self) -> None:
        self.open_library(QFileDialog.getExistingDirectory(self, "The UMD HR folder"))

    def _on_archive(self) -> None:
        self.open_library(QFileDialog.getOpenFileName(self, "A UMD HR archive", "", "*.zip")[0])
