"""The layer that an image's strokes are painted on."""

from typing import Any

import numpy as np

from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import OWNER, region_colours
from fractalseg.gui.layers.samples import strokes_name


def new_strokes_layer(viewer: Any, target: Target, strokes: Any = None) -> Any:
    data = np.zeros(target.shape, np.uint8) if strokes is None else np.asarray(strokes)
    layer = viewer.add_labels(
        target.to_layer_axes(data).copy(),
        name=strokes_name(target.layer.name),
        opacity=1,
        colormap=region_colours(),
        metadata={OWNER: str(target.layer.unique_id)},
        **target.placement(),
    )
    layer.brush_size = int(np.clip(max(target.shape[-2:]) // 90, 3, 40))
    return layer


def pick_up(viewer: Any, layer: Any, label: int) -> None:
    viewer.layers.selection.active = layer
    layer.visible, layer.selected_label, layer.mode = True, label, "paint"


def clear(layer: Any) -> None:
    """As one step that can be undone."""
    layer.data_setitem(np.nonzero(layer.data), 0)
