"""What is measured at each pixel: wavelet coefficients, leaders and local energies."""
