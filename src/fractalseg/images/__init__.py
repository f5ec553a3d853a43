"""What comes in: an image with its axes and calibration, masks and strokes."""
