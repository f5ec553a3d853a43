"""What is measured of regions: Ĥ, variance, area and the score."""
