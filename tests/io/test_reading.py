import pickle
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from skimage.color import rgb2gray

from fractalseg import InputError
from fractalseg.images.calibration import Calibration
from fractalseg.io.reading import find_images, is_image, read_image

DEEP = np.random.default_rng(0).integers(0, 65_536, (40, 50, 3), dtype=np.uint16)
RGB = DEEP.astype(np.uint8)
GREY = RGB[..., 0]


def saved(path, picture, **options):
    picture.save(path, **options)
    return read_image(path)


@pytest.mark.parametrize("name", ["a.png", "çà et là.PNG", "a.bmp"])
def test_lossless_pictures(tmp_path, name):
    source = saved(tmp_path / name, Image.fromarray(GREY))
    assert_array_equal(source.read(), GREY)
    assert source.calibration is None
    assert_allclose(saved(tmp_path / name, Image.fromarray(RGB)).read(), rgb2gray(RGB) * 255)
    assert_array_equal(saved(tmp_path / name, Image.fromarray(GREY > 99)).read(), GREY > 99)


def test_sixteen_bit_png_keeps_its_low_byte(tmp_path):
    path = tmp_path / "deep.png"
    path.write_bytes(imagecodecs.png_encode(DEEP))
    assert_allclose(read_image(path).read(), rgb2gray(DEEP) * 65_535)
    assert_array_equal(saved(path, Image.fromarray(DEEP[..., 0])).read(), DEEP[..., 0])


def test_palette_png_gives_colours_and_leaves_out_its_transparent_entry(tmp_path):
    greys = np.random.default_rng(1).permutation(256).astype(np.uint8)
    picture = Image.fromarray(GREY)
    picture.putpalette(np.repeat(greys, 3).tobytes())
    plane = saved(tmp_path / "a.png", picture, transparency=7).read()
    assert_allclose(plane, np.where(GREY == 7, np.nan, greys[GREY]))


@pytest.mark.parametrize("grey", [GREY, DEEP[..., 0]])
def test_grey_png_with_a_transparent_value(tmp_path, grey):
    key = int(grey[3, 4])
    plane = saved(tmp_path / "a.png", Image.fromarray(grey), transparency=key).read()
    assert_array_equal(plane, np.where(grey == key, np.nan, grey))


def test_animated_png_is_a_time_lapse(tmp_path):
    first, *rest = (Image.fromarray(RGB[..., c]) for c in range(3))
    source = saved(tmp_path / "a.png", first, save_all=True, append_images=rest)
    assert_array_equal(source.read((2,)), RGB[..., 2])


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.tif"])
@pytest.mark.parametrize("dpi", [90, 110, 600, 25_400])
def test_a_dpi_is_never_a_pixel_size(tmp_path, name, dpi):
    source = saved(tmp_path / name, Image.fromarray(GREY), dpi=(dpi, dpi))
    assert source.calibration is None
    assert [f"{25_400 / dpi:.4g} µm" in note for note in source.notes] == [True] * (dpi >= 600)


def test_cmyk_jpeg(tmp_path):
    flat = np.full((16, 16, 3), (200, 40, 90), np.uint8)
    source = saved(tmp_path / "a.JPG", Image.fromarray(flat).convert("CMYK"))
    assert_allclose(source.read(), rgb2gray(flat) * 255, atol=2)


def test_rotated_jpeg_lies_as_napari_shows_it(tmp_path):
    from napari_builtins.io import magic_imread

    exif = Image.Exif()
    exif[0x0112] = 6
    source = saved(tmp_path / "a.jpg", Image.fromarray(GREY), exif=exif)
    assert_array_equal(source.read(), magic_imread(str(tmp_path / "a.jpg")))


def test_content_outranks_the_extension(tmp_path):
    assert_array_equal(saved(tmp_path / "a.tif", Image.fromarray(GREY), format="PNG").read(), GREY)


@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_is_read_by_window_from_any_working_directory(tmp_path, monkeypatch, order):
    stack = np.array(np.moveaxis(DEEP, -1, 0)[None], ">f4", order=order)
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", stack)
    pickled = pickle.dumps(read_image("a.npy"))
    monkeypatch.chdir(tmp_path.parent)
    assert len(pickled) < 2000
    window = (slice(5, 9), slice(20, 40))
    assert_array_equal(pickle.loads(pickled).read((1,), window), stack[0, 1][window])


def test_pickled_npy_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", GREY.astype(object))
    with pytest.raises(InputError, match=r"a\.npy"):
        read_image(tmp_path / "a.npy")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(tmp_path, zarr_format):
    data = np.stack([DEEP.transpose(2, 0, 1), DEEP.transpose(2, 0, 1) // 2])[:, :, None]
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=zarr_format)
    datasets = []
    for step in (1, 2):
        group.create_array(f"s{step}", data=data[..., ::step, ::step], chunks=(1, 1, 1, 16, 16))
        scale = {"type": "scale", "scale": [1, 1, 1, 0.5 * step, 0.25 * step]}
        datasets.append({"path": f"s{step}", "coordinateTransformations": [scale]})
    metadata = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    group.attrs.update(metadata if zarr_format == 2 else {"ome": {"version": "0.5", **metadata}})

    pickled = pickle.dumps(read_image(tmp_path / "a.ome.zarr"))
    source = pickle.loads(pickled)
    assert len(pickled) < 5000
    assert (source.shape, source.frame_axes, source.n_channels) == ((2, 40, 50), "T", 3)
    assert source.calibration == Calibration(0.5, 0.25, "µm", z=1.0)
    assert_allclose(source.read((1,)), data[1, :, 0].mean(axis=0))
    coarse = read_image(tmp_path / "a.ome.zarr", level=1)
    assert (coarse.plane_shape, coarse.calibration.y) == ((20, 25), 1)


def test_plain_zarr_array_alone_or_in_a_group(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("first", data=GREY)
    assert_array_equal(read_image(tmp_path / "a.zarr").read(), GREY)
    group.create_array("second", data=RGB, dimension_names=["row", "column", "channel"])
    assert_allclose(read_image(tmp_path / "a.zarr/second").read(), RGB.mean(axis=-1))
    with pytest.raises(InputError, match=r"2 images.*first"):
        read_image(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", ["a.png", "deep.png", "a.jpg", "a.bmp", "a.npy", "a.tif"])
@pytest.mark.parametrize("share", [0, 0.004, 0.6])
def test_truncated_files_are_named(tmp_path, name, share):
    path = tmp_path / name
    if name == "a.npy":
        np.save(path, GREY)
    else:
        Image.fromarray(DEEP[..., 0] if name == "deep.png" else GREY).save(path)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=name):
        read_image(path)


def test_other_things_than_images_are_named(tmp_path):
    (tmp_path / "notes.png").write_text("not a picture")
    (tmp_path / "folder").mkdir()
    for name, cause in [("notes.png", "not a TIFF"), ("gone.tif", "No such"), ("folder", "folder")]:
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read_image(tmp_path / name)


def test_find_images_skips_litter_and_sorts_naturally(tmp_path):
    wanted = ["a.png", "a.tif", "day 2/x.JPG", "day 10/x.npy", "img2.TIF", "Img10.tif"]
    litter = ["Thumbs.db", ".DS_Store", "._a.tif", "__MACOSX/a.tif", ".cache/a.png", "notes.txt"]
    for name in wanted + litter + ["z.zarr/zarr.json", "z.zarr/preview.png"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "day 2/up").symlink_to(tmp_path)
    found = [path.relative_to(tmp_path) for path in find_images(tmp_path)]
    assert found == [Path(name) for name in [*wanted, "z.zarr"]]
    assert find_images(tmp_path / "z.zarr") == [tmp_path / "z.zarr"]
    assert not is_image(tmp_path / "day 2")
