"""Folders of images: a result for each, gathered tables, and corrections."""
