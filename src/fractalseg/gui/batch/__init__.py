"""The Batch segment dock: running a folder, reviewing its results, and studying them."""
