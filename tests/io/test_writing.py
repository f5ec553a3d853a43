"""Other programs find the right axes and sizes in what we write."""

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from ome_zarr_models.v04.image import Image

import fractalseg as fs
from fractalseg.images.calibration import Calibration
from fractalseg.io.array_files import ZarrWriter, open_zarr, write_tiff
from fractalseg.io.reading import read_image


@pytest.mark.parametrize("axes", ["YX", "TYX", "TZYX", "ZTYX", "PZYX", "PTYX", "AZTBYX"])
@pytest.mark.parametrize(("unit", "written"), [("um", "micrometer"), ("units", None)])
def test_zarr_is_valid_and_comes_back_as_it_was(tmp_path, axes, unit, written):
    shape = (*range(2, len(axes)), 5, 6)
    array = np.arange(np.prod(shape)).reshape(shape)
    size = Calibration(0.5, 0.25, unit, z=2.0)
    ZarrWriter.create(tmp_path / "a.zarr", shape, int, axes, size).copy_from(array)
    image = Image.from_zarr(zarr.open_group(tmp_path / "a.zarr", mode="r"))
    assert image.attributes.multiscales[0].axes[-1].unit == written
    assert_array_equal(open_zarr(tmp_path / "a.zarr", axes, shape)[...], array)
    if written:
        expected = Calibration(0.5, 0.25, "µm", 2.0 if "Z" in axes else None)
        assert read_image(tmp_path / "a.zarr").calibration == expected


def test_a_tiled_stack_with_depth_before_time(image, clean, tmp_path):
    stack = np.array([[image[:64], image[64:128], image[128:192]], [image[192:]] * 3])
    options = {"axes": "ZTYX", "model": clean.model, "tile": 256}
    on_disk = fs.segment(stack, out=tmp_path / "a", **options)
    assert_array_equal(on_disk.labels[...], fs.segment(stack, **options).labels)
    assert_array_equal(fs.load(on_disk.save(tmp_path / "b")).h[...], on_disk.h[...])
    Image.from_zarr(zarr.open_group(tmp_path / "b/labels.zarr", mode="r"))


def test_the_spacing_of_slices_goes_from_file_to_file(image, tmp_path):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 2.5}
    stack = np.float32([image[:64], image[64:128]])
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    fs.segment(tmp_path / "a.tif", out=tmp_path / "out")
    assert read_image(tmp_path / "out/labels.tif").calibration == Calibration(0.5, 0.5, "µm", 2.5)
    assert fs.load(tmp_path / "out").calibration.z == 2.5


@pytest.mark.parametrize(
    ("size", "written"),
    [
        (Calibration(1e-10, 1e-10, "m"), Calibration(0.1, 0.1, "nm")),
        (Calibration(5e10, 5e10, "nm"), Calibration(50, 50, "m")),
        (Calibration(1e-12, 1e-12, "grains"), None),
    ],
)
def test_any_pixel_size_can_be_saved(tmp_path, size, written):
    write_tiff(tmp_path / "a.tif", np.zeros((8, 8), np.uint8), "YX", size)
    assert read_image(tmp_path / "a.tif").calibration == written
