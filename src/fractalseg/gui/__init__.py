"""The napari plugin. Nothing else in the package imports Qt or napari."""
