"""What comes with an image in the Segment dock: its file's scales, a saved result, some frames."""

from collections.abc import Generator
from dataclasses import replace
from typing import TYPE_CHECKING

from fractalseg.gui.layers.files import RESULT_KEY, add_layers, source_layers
from fractalseg.gui.layers.outputs import Outputs
from fractalseg.gui.layers.samples import LayerData
from fractalseg.gui.segment.scale_form import typed_scales
from fractalseg.gui.worker import Runner, Work
from fractalseg.images.source import Source
from fractalseg.pipeline.job import check_job

if TYPE_CHECKING:
    from fractalseg.gui.segment.dock import SegmentDock


class ImageExtras:
    def __init__(self, dock: "SegmentDock") -> None:
        self._dock, self._reader = dock, Runner(dock)
        # The other layers of a saved result come right after its image.
        self._on_switched = dock.deferred(self._look)
        dock.inputs.switched.connect(self._on_switched)
        dock.inputs.scales.frames.native.returnPressed.connect(self._on_frames)
        self._on_switched()

    def take_over_saved(self) -> None:
        """Go on from the result that the chosen image was opened with."""
        dock, image = self._dock, self._dock.inputs.image.value
        if image is None or (result := image.metadata.pop(RESULT_KEY, None)) is None:
            return
        for layer in [k for k in dock.viewer.layers if k.metadata.get(RESULT_KEY) is result]:
            dock.viewer.layers.remove(layer)
        dock.viewer.layers.selection.active = image
        dock.form.fill(**result.requested.model_dump())
        dock.files.reuse.value, dock.inputs.slices.value = False, True
        study, target = dock.study, dock.inputs.target()
        study.target, study.outputs = target, Outputs(dock.viewer, target)
        dock.session_for(target, live=False).adopt(result, dock.settings())
        dock.view.show_result(study, result)
        dock.view.report(result)
        dock.runner.start(
            Work(
                lambda _: (None for _ in ()), end=lambda _: dock.view.showing_result(study, result)
            )
        )

    def _look(self) -> None:
        inputs = self._dock.inputs
        inputs.scales.show_stated(None)
        if inputs.image.value is None:
            return
        self.take_over_saved()
        source = inputs.late_source(inputs.target())

        def steps(_: object) -> Generator[None, None, Source]:
            yield
            return source()

        self._reader.start(Work(steps, end=inputs.scales.show_stated))

    def _on_frames(self) -> None:
        dock, inputs = self._dock, self._dock.inputs
        if not (wanted := inputs.scales.frames.value.strip()):
            return
        whole, (pixel, step) = inputs.late_source(inputs.target()), inputs.scales.texts
        name, inputs.scales.frames.value = f"{inputs.image.value.name} {wanted}", ""

        def steps(_: object) -> Generator[None, None, list[LayerData]]:
            yield
            source = whole()
            part = check_job(source, frames=wanted, **typed_scales(pixel, step, source)).source
            return source_layers(replace(part, notes=source.notes), name)

        dock.runner.start(Work(steps, end=lambda layers: add_layers(dock.viewer, layers)))
