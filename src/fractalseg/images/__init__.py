"""The inputs of a job: an image with its axes and calibration, and its masks and strokes."""
