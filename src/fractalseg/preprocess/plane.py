"""A grey plane made ready for filtering: unit contrast, float32, and no holes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Array, Floats, Mask, Window
from fractalseg.compute.filters import bin_mean
from fractalseg.errors import BlankImageError
from fractalseg.preprocess.artefacts import far_outliers, flat_patches, without_hot_pixels

MIN_SIDE = 16
_BLOCK = 32  # pixels
_SAMPLE_PIXELS = 1 << 15
LARGEST_VALUE = 1e7  # in contrasts; its fourth power must fit in float32


@dataclass(frozen=True)
class Plane:
    """A grey plane that is ready for filtering. Its arrays are (row, column), in pixels.

    `values` is (image − `level`) / `contrast`, with the invalid pixels filled in.
    """

    values: Floats
    level: float  # the median
    contrast: float
    valid: Mask  # pixels whose texture may be measured
    labelled: Mask  # pixels that get a label: the valid ones, and small flat patches among them
    left_flat: int = 0  # pixels of padding or saturation that get no label

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def cropped(self, window: Window) -> "Plane":
        parts = {name: getattr(self, name)[window] for name in ("values", "valid", "labelled")}
        return replace(self, **parts)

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


def prepare(image: Floats, mask: Mask | None, clean: bool, contrast: float | None = None) -> Plane:
    """Normalise a float64 image that has NaN in its missing pixels. `image` is overwritten.

    Holes are filled with the texture around them, mirrored, so their edge makes no false texture.
    """
    if mask is not None:
        image[~mask] = np.nan
    valid = ~np.isnan(image)
    labelled, left_flat = valid, 0
    _require_area(valid, "is masked out, transparent or not a number")
    own_contrast, grey_step = contrast_of(image)
    if clean and (patches := flat_patches(image, own_contrast, grey_step)):
        flat, unlabelled = patches
        # With nothing else to look at, the flat areas are what the image is about.
        if np.count_nonzero(valid & ~flat) >= MIN_SIDE**2 and _varies(image[valid & ~flat]):
            valid, labelled = valid & ~flat, valid & ~unlabelled
            left_flat = int(np.count_nonzero(unlabelled))
            image[flat] = np.nan
            own_contrast, _ = contrast_of(image)
    contrast = contrast or own_contrast
    known = image.ravel() if valid.all() else image[valid]
    level = float(np.median(known[:: 1 + len(known) // _SAMPLE_PIXELS]))
    image -= level
    del known
    with np.errstate(over="ignore"):
        image /= contrast
    values = image.clip(-LARGEST_VALUE, LARGEST_VALUE, out=image).astype(np.float32)
    plane = Plane(values, level, contrast, valid, labelled, left_flat)
    plane.extend(values)
    if clean:
        repaired = without_hot_pixels(values)
        if _varies(repaired):
            values[:] = repaired
        if (outliers := far_outliers(values, valid)).any():
            plane = replace(plane, valid=valid & ~outliers)
            plane.extend(values)
    return plane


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
