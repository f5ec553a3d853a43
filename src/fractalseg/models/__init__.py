"""What says how well each place fits each label, and the step from there to regions."""
