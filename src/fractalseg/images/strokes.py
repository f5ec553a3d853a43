"""Strokes: a label image that is 0 except where the user has said which region is meant."""

from collections.abc import Collection

from fractalseg.errors import InputError
from fractalseg.settings import MAX_REGIONS

MAX_LABEL = 65535


def require_known(drawn: Collection[int], known: tuple[int, ...]) -> None:
    if strange := set(drawn) - set(known):
        raise InputError(
            f"The scribbles use label {min(strange)}, but the model knows only {known}. "
            "Draw with those, or leave the model out."
        )


def require_teachable(usable: Collection[int], drawn: Collection[int]) -> None:
    """`usable` are the labels, of those `drawn`, that lie on pixels which are analysed."""
    if lost := set(drawn) - set(usable):
        raise InputError(
            f"The scribbles of label {min(lost)} lie only on pixels that are left out (masked, "
            "missing or flat). Draw on the texture itself."
        )
    if max(usable, default=0) > MAX_LABEL:
        raise InputError(f"The scribbles use label {max(usable)}. Use labels up to {MAX_LABEL}.")
    if not 2 <= len(usable) <= MAX_REGIONS:
        raise InputError(
            f"The scribbles hold {len(usable)} label(s). Draw on 2 to {MAX_REGIONS} textures, "
            "each with a label of its own, or leave the scribbles out."
        )
