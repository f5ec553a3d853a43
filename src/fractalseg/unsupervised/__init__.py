"""One click: find the textures of an image with no strokes."""
