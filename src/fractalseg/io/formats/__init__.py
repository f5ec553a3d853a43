"""One reader for each family of image files. `fractalseg.io.reading` chooses among them."""
