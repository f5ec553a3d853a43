name: napari-fractalseg
display_name: Fractal texture segmentation
