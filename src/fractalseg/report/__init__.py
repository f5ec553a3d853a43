"""Results as people look at them: a picture, a movie, and tables in words."""
