"""The Hurst exponent of a region: the plain slope, and the one corrected for the camera."""
