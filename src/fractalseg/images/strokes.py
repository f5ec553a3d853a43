"""Strokes: a label image that is 0 except where the user has said which region is meant."""

from fractalseg.arrays import Labels, Mask
from fractalseg.errors import InputError
from fractalseg.images.labels import labels_in
from fractalseg.settings import MAX_REGIONS

MAX_LABEL = 65535


def usable_strokes(scribbles: Labels, valid: Mask, known: tuple[int, ...] | None) -> Labels:
    """The strokes on pixels that are analysed. Of a model's `known` labels, any will do."""
    strokes: Labels = scribbles * valid
    labels = labels_in(strokes)
    if known is not None:
        if strange := set(labels) - set(known):
            raise InputError(
                f"The scribbles use label {min(strange)}, but the model knows only {known}. "
                "Draw with those, or leave the model out."
            )
        return strokes
    if lost := set(labels_in(scribbles)) - set(labels):
        raise InputError(
            f"The scribbles of label {min(lost)} lie only on pixels that are left out (masked, "
            "missing or flat). Draw on the texture itself."
        )
    if labels and labels[-1] > MAX_LABEL:
        raise InputError(f"The scribbles use label {labels[-1]}. Use labels up to {MAX_LABEL}.")
    if not 2 <= len(labels) <= MAX_REGIONS:
        raise InputError(
            f"The scribbles hold {len(labels)} label(s). Draw on 2 to {MAX_REGIONS} textures, "
            "each with a label of its own, or leave the scribbles out."
        )
    return strokes
