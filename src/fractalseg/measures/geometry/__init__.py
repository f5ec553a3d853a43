"""The objects of a label image, with their sizes, outlines and widths."""
