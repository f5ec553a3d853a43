"""The errors that users can cause."""


class InputError(ValueError):
    """An image, file or setting that cannot be used.

    Parameters
    ----------
    message : str
        It names the cause and a remedy.

    Examples
    --------
    >>> import fractalseg as fs
    >>> try:
    ...     fs.segment("missing.tif")
    ... except fs.InputError as error:
    ...     print(error)
    Cannot read missing.tif. No such file or directory: check the name.
    """


class BlankImageError(InputError):
    """A plane with no texture to analyse. A stack or a mosaic goes on without it."""


class BusyError(InputError):
    """A folder that another run is writing. A batch waits for it."""


class DiskFullError(InputError):
    """There is no room for what was to be written. A batch stops, since the rest would fail too."""
