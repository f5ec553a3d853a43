"""What is measured of regions: Ĥ, geometry, rates of change and the score."""
