"""The one error that users can cause."""


class InputError(ValueError):
    """An image, file or setting that cannot be used. The message names the cause and a remedy."""
