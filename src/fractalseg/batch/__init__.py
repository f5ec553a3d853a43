"""Stacks, mosaics and folders, as dask tasks."""
