"""Reading images from files, and writing results to them."""
