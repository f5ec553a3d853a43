"""A grey plane made ready for filtering: unit contrast, float32, and no holes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from functools import cached_property

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Array, Floats, Mask, Window
from fractalseg.compute.filters import bin_mean
from fractalseg.errors import BlankImageError
from fractalseg.preprocess.artefacts import far_outliers, without_hot_pixels
from fractalseg.preprocess.flat_areas import FlatAreas, find_flat_areas

MIN_SIDE = 16
_BLOCK = 32  # pixels
_SAMPLE_PIXELS = 1 << 15
LARGEST_VALUE = 1e7  # in contrasts; its fourth power must fit in float32


class Kept(Flag):
    """What stays in a plane, although cleaning would take it out.

    A model remembers this, so that it sees every image as it saw those that it was fitted on.
    """

    FLAT_LABELS = auto()  # large flat areas get a label; models of formats 1 to 3 give them none
    FLAT = auto()  # black and saturated areas are not filled with the texture around them
    SPOTS = auto()  # what looks like hot pixels or stuck lines
    PADDING = auto()
    MARGINS = auto()  # a data bar, stamps and a dark surround, which `specimen.py` finds
    BLANK = auto()  # a frame or tile that is flat all over


@dataclass(frozen=True)
class Plane:
    """A grey plane that is ready for filtering. Its arrays are (row, column), in pixels.

    `values` is (image − `level`) / `contrast`, with the invalid pixels filled in.
    """

    values: Floats
    level: float  # the median
    contrast: float
    valid: Mask  # pixels whose texture may be measured
    labelled: Mask  # pixels that get a label: the valid ones, and flat areas and spots
    kept: Kept = Kept.FLAT_LABELS
    # The pixels that each flag decides about, whether or not it was set.
    found: Mapping[Kept, Mask] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def in_image_units(self) -> Floats:
        return np.asarray(self.values * np.float64(self.contrast) + self.level)

    def cropped(self, window: Window) -> "Plane":
        parts = {name: getattr(self, name)[window] for name in ("values", "valid", "labelled")}
        return replace(self, **parts, found={k: mask[window] for k, mask in self.found.items()})

    def extend(self, maps: Floats) -> Floats:
        """Overwrite the invalid pixels of `maps` with the mirror image of the valid ones."""
        if self._mirror is not None:
            holes, sources = self._mirror
            for single in maps.reshape(-1, self.valid.size):
                single[holes] = single[sources]
        return maps

    @cached_property
    def _mirror(self) -> tuple[Array, Array] | None:
        if self.valid.all():
            return None
        holes, row, column = _nearest_valid(self.valid)
        height, width = self.shape
        mirrored = (2 * row - holes // width).clip(0, height - 1) * width
        mirrored += (2 * column - holes % width).clip(0, width - 1)
        return holes, np.where(self.valid.ravel()[mirrored], mirrored, row * width + column)


def prepare(
    image: Floats,
    mask: Mask | None,
    clean: bool,
    contrast: float | None = None,
    kept: Kept = Kept.FLAT_LABELS,
    blank_contrast: float | None = None,
) -> Plane:
    """Normalise a float64 image that has NaN in its missing pixels. `image` is overwritten.

    Holes are filled with the texture around them, mirrored, so their edge makes no false texture.
    With `clean`, flat areas and hot pixels are holes too, unless they are `kept`. A constant image
    is refused, unless it is given a `blank_contrast`.
    """
    if mask is not None:
        image[~mask] = np.nan
    valid = labelled = ~np.isnan(image)
    found: dict[Kept, Mask] = {}
    _require_area(valid, "is masked out, transparent or not a number")
    if blank_contrast is not None and not _varies(image[valid]):
        level, zeros = float(np.nanmin(image)), np.zeros(image.shape, np.float32)
        found = {Kept.FLAT_LABELS: valid}
        return Plane(zeros, level, contrast or blank_contrast, valid, valid, kept, found)
    own_contrast, grey_step = contrast_of(image)
    if clean and (flat := find_flat_areas(image, own_contrast, grey_step)):
        textured = valid & ~flat.every
        # With nothing else to look at, the flat areas are what the image is about.
        if np.count_nonzero(textured) >= MIN_SIDE**2 and _varies(image[textured]):
            # The unit is that of the texture, so it does not change with the share of black.
            own_contrast, _ = contrast_of(np.where(textured, image, np.nan))
            found = _flags_of(flat)
            valid, labelled = textured, labelled & ~flat.large
            for flag, pixels in found.items():
                if flag in kept:
                    labelled = labelled | pixels
                    if flag != Kept.FLAT_LABELS:
                        valid = valid | pixels
            image[~valid] = np.nan
    contrast = contrast or own_contrast
    known = image.ravel() if valid.all() else image[valid]
    level = float(np.median(known[:: 1 + len(known) // _SAMPLE_PIXELS]))
    image -= level
    del known
    with np.errstate(over="ignore"):
        image /= contrast
    values = image.clip(-LARGEST_VALUE, LARGEST_VALUE, out=image).astype(np.float32)
    plane = Plane(values, level, contrast, valid, labelled, kept, found)
    plane.extend(values)
    if clean and Kept.SPOTS not in kept:
        return _repair_spots(plane)
    return plane


def _flags_of(flat: FlatAreas) -> dict[Kept, Mask]:
    found = {
        Kept.FLAT_LABELS: flat.large & ~flat.padding,
        Kept.FLAT: flat.every & ~flat.padding & ~flat.lines,
        Kept.SPOTS: flat.lines,
        Kept.PADDING: flat.padding,
    }
    return {flag: pixels for flag, pixels in found.items() if pixels.any()}


def _repair_spots(plane: Plane) -> Plane:
    """Replace the plane's hot pixels, in place. Clumps of them become holes."""
    values, found = plane.values, dict(plane.found)
    spots = found.get(Kept.SPOTS, np.zeros(plane.shape, bool))
    repaired = without_hot_pixels(values)
    if _varies(repaired):
        spots = spots | ((repaired != values) & plane.valid)
        values[:] = repaired
    if (outliers := far_outliers(values, plane.valid)).any():
        plane, spots = replace(plane, valid=plane.valid & ~outliers), spots | outliers
        plane.extend(values)
    if spots.any():
        found[Kept.SPOTS] = spots
    return replace(plane, found=found)


def _varies(values: Floats) -> bool:
    return bool(values.min() < values.max())


def _require_area(valid: Mask, cause: str) -> None:
    count = int(np.count_nonzero(valid))
    if count < MIN_SIDE**2:
        raise BlankImageError(
            f"Only {count} pixels are left to analyse: the rest {cause}. A texture needs at least "
            f"{MIN_SIDE}×{MIN_SIDE}; widen the mask or choose another image."
        )


def contrast_of(image: Floats) -> tuple[float, float]:
    """The image's contrast and its smallest step of grey, both in the image's units.

    The contrast is the mean step between neighbouring pixels, with the largest steps clipped.
    Uneven light and hot pixels hardly change it, unlike the standard deviation.
    """
    for stride in (1 + image.size // _SAMPLE_PIXELS, 1):
        across, down = (
            image[::stride, 1:] - image[::stride, :-1],
            image[1::stride] - image[:-1:stride],
        )
        steps = np.abs(np.concatenate([across.ravel(), down.ravel()]))
        steps = steps[~np.isnan(steps)]
        if steps.any():
            typical = np.minimum(steps, np.quantile(steps, 0.9) * 4).mean() or steps.mean()
            return float(typical), float(steps[steps > 0].min())
    raise BlankImageError(
        "The image is constant where it is analysed, so it has no texture. Check the channel, "
        "the frame and the mask."
    )


def _nearest_valid(valid: Mask) -> tuple[Array, ...]:
    """The position of each hole, and the row and column of the nearest valid pixel.

    That pixel borders on the hole's own cluster of blocks, so each cluster is solved alone.
    """
    blocks, _ = ndimage.label(bin_mean(~valid, _BLOCK) > 0, np.ones((3, 3)))
    boxes, found = ndimage.find_objects(blocks), []
    for number, box in enumerate(boxes, start=1):
        top, left = (max((side.start - 1) * _BLOCK, 0) for side in box)
        holes = ~valid[top : box[0].stop * _BLOCK + 1, left : box[1].stop * _BLOCK + 1]
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        rows, columns = (at.astype(np.int32) for at in np.nonzero(holes))
        own = blocks[(rows + top) // _BLOCK, (columns + left) // _BLOCK] == number
        rows, columns = rows[own], columns[own]
        position = (rows + top) * valid.shape[1] + columns + left
        found.append((position, nearest[0][rows, columns] + top, nearest[1][rows, columns] + left))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
