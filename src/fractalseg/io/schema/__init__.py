"""What is written to disk, apart from the running objects: a file for each stored format."""
