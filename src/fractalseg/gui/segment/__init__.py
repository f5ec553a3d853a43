"""The Segment textures dock and its panels."""
