import pickle

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2gray

from fractalseg import InputError
from fractalseg.images.annotations import as_labels
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import open_source

RGBA = np.random.default_rng(0).integers(0, 100, (20, 30, 4), dtype=np.uint8)
RGB, PLANE = RGBA[..., :3], RGBA[..., 0]


@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "<i4", ">i8", "u8", "f2", ">f4", "f8", "g"])
def test_any_real_type_gives_a_fresh_native_plane(dtype):
    image = PLANE.astype(dtype)[::-1, ::2]
    image.flags.writeable = False
    plane = open_source(image).read()
    assert_array_equal(plane, image)
    assert plane.dtype == np.dtype("=f8")
    assert plane.flags.c_contiguous
    assert plane.flags.writeable
    assert not np.shares_memory(plane, image)


@pytest.mark.parametrize("wrap", [np.ndarray.tolist, da.from_array, zarr.array, np.ma.array])
def test_any_container(wrap):
    window = (slice(2, 9), slice(5, None))
    assert_array_equal(open_source(wrap(PLANE)).read(window=window), PLANE[window])


@pytest.mark.parametrize(("gain", "offset"), [(1e-25, 0), (1e25, 0), (1, 30_000_000), (1, 2**40)])
def test_gain_and_offset_lose_nothing(gain, offset):
    plane = open_source(RGB.astype(np.int64) * gain + offset).read()
    assert_allclose((plane - offset) / gain, rgb2gray(RGB) * 255, atol=1e-3)


def test_a_huge_lazy_stack_is_read_only_where_asked():
    source = open_source(da.ones((50, 200_000, 200_000), chunks=(1, 2000, 2000), dtype="u1"))
    assert source.frame(7).read(window=(slice(4), slice(5))).shape == (4, 5)


@pytest.mark.parametrize("wrap", [np.asanyarray, lambda a: da.from_array(a, asarray=False)])
def test_masked_and_non_finite_pixels_are_nan(wrap):
    image = np.ma.array(RGB.astype(np.float32))
    image[0, 0] = np.inf, -np.inf, 0
    image[0, 1, 2], image[0, 2, 0], image[0, 3, 1] = np.nan, np.inf, np.ma.masked
    missing = np.isnan(open_source(wrap(image)).read())
    assert np.argwhere(missing).tolist() == [[0, 0], [0, 1], [0, 2], [0, 3]]


def test_alpha_is_left_out_of_colour_grey_and_a_chosen_channel():
    def visible(plane):
        return np.where(RGBA[..., 3] == 0, np.nan, plane)

    assert_allclose(open_source(RGBA).read(), visible(rgb2gray(RGB) * 255))
    assert_array_equal(open_source(RGBA, channel=2).read(), visible(RGB[..., 2]))
    assert_array_equal(open_source(RGBA[..., [0, 3]]).read(), visible(PLANE))


def test_other_channels_are_averaged_and_never_alpha():
    assert_array_equal(open_source(RGBA, axes="YXC").read(), RGBA.mean(axis=-1))
    first = np.moveaxis(RGBA, -1, 0)
    assert_array_equal(open_source(first, channel_axis=0).read(), RGBA.mean(axis=-1))
    assert_array_equal(open_source(first, channel_axis=0, channel=3).read(), RGBA[..., 3])


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.permutations(range(5)))
def test_axes_may_come_in_any_order(order):
    data = np.arange(2 * 3 * 4 * 5 * 6).reshape(2, 3, 4, 5, 6)
    axes = "".join("TZCYX"[axis] for axis in order)
    source = open_source(data.transpose(order), axes=axes, channel=2)
    frame = tuple({"T": 1, "Z": 2}[letter] for letter in source.frame_axes)
    assert_array_equal(source.read(frame), data[1, 2, 2])
    assert_array_equal(source.frame(frame).read(), data[1, 2, 2])


@pytest.mark.parametrize(
    ("stored", "shape", "frame_axes"),
    [
        ((9, 3), (9, 3), ""),
        ((9, 8, 1), (9, 8), ""),
        ((3, 9, 8), (3, 9, 8), "T"),
        ((1, 9, 8), (1, 9, 8), "T"),
        ((2, 5, 9, 8, 3), (2, 5, 9, 8), "TZ"),
    ],
)
def test_unnamed_axes(stored, shape, frame_axes):
    source = open_source(np.zeros(stored))
    assert (source.shape, source.frame_axes) == (shape, frame_axes)


def test_a_frame_pickles_without_its_stack():
    stack = np.stack([PLANE] * 100)
    pickled = pickle.dumps(open_source(stack, pixel_size=2).frame(5))
    assert len(pickled) < 3 * PLANE.nbytes
    assert pickle.loads(pickled).calibration.pixel_area == 4


def test_reopening_overrides_only_what_is_given():
    source = open_source(np.moveaxis(RGB, -1, 0), pixel_size=(2, 3), pixel_unit="nm")
    green = open_source(open_source(source, channel_axis=0), channel=1)
    assert_array_equal(green.read(), RGB[..., 1])
    assert green.calibration == Calibration(2, 3, "nm")
    assert open_source(green, pixel_size=5).calibration == Calibration(5, 5, "µm")


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((0, 5)), {}, "empty"),
        (np.zeros(5), {}, "fewer than two"),
        (3, {}, "fewer than two"),
        (None, {}, "not numbers"),
        (PLANE * 1j, {}, "complex"),
        (PLANE.astype(str), {}, "not numbers"),
        ("a.tif", {}, "path"),
        ([[1, 2], [3]], {}, "rectangular"),
        (RGBA, {"channel": 3}, "no channel 3"),
        (RGB, {"channel_axis": 3}, "not an axis"),
        (PLANE, {"channel_axis": 0}, "no channels"),
        (RGB, {"axes": "YX"}, "one letter for each"),
        (PLANE, {"pixel_size": 0}, "pixel size"),
        (PLANE, {"pixel_size": (1, 2, 3)}, "pixel size"),
    ],
)
def test_bad_input_names_its_cause(image, options, cause):
    with pytest.raises(InputError, match=cause):
        open_source(image, **options)


@pytest.mark.parametrize("frame", [(), (2,), (0, 0)])
def test_a_missing_frame_is_refused(frame):
    with pytest.raises(InputError, match="no frame"):
        open_source(np.zeros((2, 8, 8))).read(frame)


@pytest.mark.parametrize(
    "labels",
    [PLANE > 50, PLANE.astype(">u8") * 999, PLANE / 1, da.from_array(PLANE), zarr.array(PLANE)],
)
def test_labels_become_native_integers(labels):
    result = as_labels(labels, PLANE.shape, "mask")
    assert_array_equal(result, np.asarray(labels))
    assert result.dtype.kind in "iu"
    assert result.dtype.isnative


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(PLANE.T, "shape"), (PLANE - 1.0, "negative"), (PLANE / 2, "fract"), (PLANE + np.inf, "fin")],
)
def test_bad_labels_are_named(labels, cause):
    with pytest.raises(InputError, match=f"ground truth.*{cause}"):
        as_labels(labels, PLANE.shape, "ground truth")
