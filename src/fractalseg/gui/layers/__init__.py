"""Conversions between napari's layers and the package's images and results."""
