import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2gray

from fractalseg import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import open_source
from fractalseg.io.reading import read_image

STACK = np.random.default_rng(0).integers(0, 60_000, (5, 70, 90), dtype=np.uint16)
PLANE = STACK[0]
RGB = np.moveaxis(STACK[:3], 0, -1).astype(np.uint8)
LUMINANCE = rgb2gray(RGB) * 255
WINDOW = (slice(10, 50), slice(33, 71))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "échantillon 1.TIF"


def written(path, data, **options):
    tifffile.imwrite(path, data, **options)
    return read_image(path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {"metadata": None},
        {"tile": (32, 32)},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 8},
        {"compression": "zlib", "tile": (16, 32), "byteorder": ">"},
        {"compression": "zstd", "metadata": None},
        {"compression": "packbits", "ome": True},
    ],
    ids=str,
)
class TestEveryDialect:
    @pytest.fixture(autouse=True)
    def _write(self, path, options):
        named = {"metadata": {"axes": "TYX"}} if {"imagej", "ome"} & set(options) else {}
        tifffile.imwrite(path, STACK, **named, **options)

    def test_reads_windows_after_a_small_pickle(self, path):
        pickled = pickle.dumps(read_image(path))
        source = pickle.loads(pickled)
        assert len(pickled) < 2000
        assert (source.shape, source.frame_axes, source.calibration) == (STACK.shape, "T", None)
        assert_array_equal(source.read((3,), WINDOW), STACK[3][WINDOW])
        assert_array_equal(source.frame(4).read(), STACK[4])

    @pytest.mark.parametrize("share", [0.001, 0.1, 0.3, 0.5, 0.9])
    def test_refuses_a_truncated_stack(self, path, share):
        content = path.read_bytes()
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match="échantillon 1"):
            read_image(path)


def test_imagej_axes_channels_and_calibration(path):
    data = STACK[:4].reshape(2, 1, 2, 70, 90)
    metadata = {"axes": "TZCYX", "unit": "micron"}
    source = written(path, data, imagej=True, resolution=(4, 2), metadata=metadata)
    assert (source.frame_axes, source.n_channels) == ("T", 2)
    assert source.calibration == Calibration(0.5, 0.25, "µm")
    assert_array_equal(source.read((1,)), data[1, 0].mean(axis=0))
    assert_array_equal(open_source(source, channel=1).read((0,)), data[0, 0, 1])


def test_ome_pyramid_scales_its_calibration(path):
    size = {"PhysicalSizeX": 200, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.3}
    with tifffile.TiffWriter(path, ome=True) as tiff:
        tiff.write(PLANE, subifds=1, tile=(32, 32), metadata=size)
        tiff.write(PLANE[::2, ::2], subfiletype=1, tile=(32, 32))
    assert_array_equal(read_image(path).read(), PLANE)
    coarse = read_image(path, level=1)
    assert_array_equal(coarse.read(), PLANE[::2, ::2])
    assert coarse.calibration == Calibration(pytest.approx(600), 400, "nm")
    with pytest.raises(InputError, match="no resolution level 2"):
        read_image(path, level=2)


@pytest.mark.parametrize(
    ("dots", "unit", "expected"),
    [
        (72, "INCH", None),
        (300, "INCH", None),
        (37.8, "CENTIMETER", None),
        (5, "NONE", None),
        (20_000, "CENTIMETER", Calibration(0.5, 0.5, "µm")),
    ],
)
def test_resolution_tags(path, dots, unit, expected):
    assert (
        written(path, PLANE, resolution=(dots, dots), resolutionunit=unit).calibration == expected
    )


@pytest.mark.parametrize("options", [{}, {"ome": True}])
def test_series_of_one_size_become_frames_and_a_thumbnail_does_not(path, options):
    with tifffile.TiffWriter(path, **options) as tiff:
        tiff.write(PLANE[:10, :13])
        for plane in STACK:
            tiff.write(plane)
    source = read_image(path)
    assert_array_equal([source.read((t,)) for t in range(source.shape[0])], STACK)


def test_series_of_another_size_are_reported(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(PLANE[:60])
        tiff.write(PLANE)
    source = read_image(path)
    assert "1 more left out" in source.notes[0]
    assert_array_equal(source.read(), PLANE)


def test_rgb_interleaved_planar_and_jpeg(path):
    assert_allclose(written(path, RGB).read(), LUMINANCE)
    planar = np.moveaxis(RGB, -1, 0)
    for compression in (None, "lzw"):
        source = written(
            path, planar, photometric="rgb", planarconfig="separate", compression=compression
        )
        assert_allclose(source.read(window=WINDOW), LUMINANCE[WINDOW])
    flat = np.full((32, 32, 3), (200, 40, 90), np.uint8)
    assert_allclose(written(path, flat, compression="jpeg").read(), rgb2gray(flat) * 255, atol=2)


@pytest.mark.parametrize("planar", [False, True])
def test_a_fourth_sample_is_alpha_only_if_the_file_says_so(path, planar):
    opaque = PLANE > 9000
    data = np.dstack([RGB, opaque.astype(np.uint8)])
    options = {"photometric": "rgb", "planarconfig": "separate" if planar else "contig"}
    data = np.moveaxis(data, -1, 0) if planar else data
    source = written(path, data, extrasamples=["unassalpha"], **options)
    assert_allclose(source.read(), np.where(opaque, LUMINANCE, np.nan))
    assert_allclose(written(path, data, extrasamples=["unspecified"], **options).read(), LUMINANCE)


def test_grey_samples_are_channels(path):
    source = written(path, RGB[..., :2], photometric="minisblack", extrasamples=["unspecified"])
    assert_array_equal(source.read(), RGB[..., :2].mean(axis=-1))


def test_palette_is_applied_unless_it_is_an_imagej_lookup_table(path):
    indices = RGB[..., 0]
    greys = np.random.default_rng(1).permutation(256).astype(np.uint16)
    colormap = np.tile(greys * 257, (3, 1))
    assert_allclose(written(path, indices, colormap=colormap).read(), greys[indices])
    assert_array_equal(written(path, indices, colormap=colormap, imagej=True).read(), indices)


def test_min_is_white_bilevel_and_cmyk(path):
    assert_array_equal(written(path, PLANE, photometric="miniswhite").read(), 65_535 - PLANE)
    bits = PLANE > 30_000
    assert_array_equal(written(path, bits, photometric="minisblack").read(), bits)
    inks = np.dstack([255 - RGB, np.zeros_like(RGB[..., 0])])
    assert_allclose(written(path, inks, photometric="separated").read(), LUMINANCE)


def test_a_bool_array_keeps_its_values(path):
    assert_array_equal(written(path, PLANE > 30_000).read(), PLANE > 30_000)


def test_one_plane_that_kept_its_stacks_description_is_read(path):
    description = "ImageJ=1.54\nimages=5\nslices=5\n"
    assert_array_equal(written(path, PLANE, description=description, metadata=None).read(), PLANE)


def test_damage_inside_a_tile_names_the_file_when_it_is_read(path):
    source = written(path, PLANE, compression="zlib", tile=(32, 32))
    content = path.read_bytes()
    path.write_bytes(content[:-200] + bytes(200))
    assert_array_equal(source.read(window=(slice(32), slice(32))), PLANE[:32, :32])
    with pytest.raises(InputError, match="échantillon 1"):
        source.read()


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"axes": "TCYX", "Channel": {"Name": ["actin", "DNA"]}}},
        {"imagej": True, "metadata": {"axes": "TCYX", "Labels": ["actin", "DNA"] * 2}},
    ],
)
def test_channels_keep_their_names(path, options):
    source = written(path, STACK[:4].reshape(2, 2, 70, 90), **options)
    assert source.frame(1).crop(WINDOW).in_memory().channel_names == ("actin", "DNA")
    assert open_source(source, channel=1).frame(0).in_memory().channel_names == ("DNA",)
    assert open_source(source, axes="CTYX").channel_names == ()
