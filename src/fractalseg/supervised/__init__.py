"""Strokes: the training set, training, and correcting."""
