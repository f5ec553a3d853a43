"""Space and time come from the file, and a note says whatever had to be assumed."""

import pickle
import struct
import subprocess
import sys
import zlib

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image
from typer.testing import CliRunner

import fractalseg as fs
from fractalseg.batch.naming import plan
from fractalseg.cli.app import app
from fractalseg.images.calibration import Calibration, Clock
from fractalseg.images.units import converted_length, in_seconds
from fractalseg.io.reading import open_image, read_image

STACK = np.random.default_rng(0).integers(0, 255, (4, 32, 40), dtype=np.uint8)
PLANE = STACK[0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def imagej(path, pixels, fields, resolution=2, unit="NONE"):
    description = "\n".join(["ImageJ=1.54f", *fields.split(), ""])
    options = {"resolution": (resolution, resolution), "resolutionunit": unit, "metadata": None}
    tifffile.imwrite(path, pixels, description=description, photometric="minisblack", **options)
    return path


def told(source, words):
    return any(words in note for note in source.notes)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("Microns", 1e-6), ("NM", 1e-9), ("Å", 1e-10), ("A", 1e-10), ("dm", 0.1), ("feet", 0.3048)],
)
def test_lengths(unit, metres):
    assert converted_length(1, unit, "m") == pytest.approx(metres)


@pytest.mark.parametrize(
    ("unit", "seconds"), [("ms", 1e-3), ("µs", 1e-6), ("Hours", 3600), ("mins", 60), ("d", 86400)]
)
def test_times(unit, seconds):
    assert in_seconds(1, unit) == pytest.approx(seconds)
    assert converted_length(1, unit, "m") is None


@pytest.mark.parametrize("unit", ["px", "pixel", "", "units", "1/nm", "nan", "9**9**9", "frame"])
def test_no_length(unit):
    assert converted_length(1, unit, "m") is None


def test_an_ordinary_file_does_not_wait_for_pint(path):
    imagej(path, STACK, "images=4 frames=4 unit=micron finterval=2 tunit=min")
    script = (
        "import sys, fractalseg.io.reading as r; r.read_image(sys.argv[1]); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert ("tifffile" in modules, "pint" in modules) == (True, False)


@pytest.mark.parametrize(
    ("unit", "resolution", "tag", "microns", "is_noted"),
    [
        ("micrometer", 50_000, "CENTIMETER", 0.2, True),
        ("nm", 50_000, "CENTIMETER", 0.2, True),
        ("micron", 127_000, "INCH", 0.2, True),
        ("um", 50, "CENTIMETER", 200, True),
        ("micron", 5, "INCH", 0.2, True),
        ("cm", 50_000, "CENTIMETER", 0.2, False),
        (r"\u00B5m", 5, "NONE", 0.2, False),
        (r"\u00C5", 5, "NONE", 2e-5, False),
    ],
)
def test_imagejs_unit_beside_that_of_the_tag(path, unit, resolution, tag, microns, is_noted):
    source = read_image(imagej(path, PLANE, f"unit={unit}", resolution, tag))
    size = source.calibration
    assert converted_length(size.x, size.unit, "µm") == pytest.approx(microns)
    assert (size.y, len(source.notes)) == (size.x, is_noted)
    assert open_image(pickle.loads(pickle.dumps(source)), pixel_size=1).notes == ()


@pytest.mark.parametrize(
    ("fields", "axes", "z", "words"),
    [
        ("slices=4", "T", None, "z-stack"),
        ("slices=4 finterval=2", "T", None, None),
        ("slices=4 spacing=1", "Z", 1, None),
        ("slices=4 spacing=-300 zunit=nm", "Z", 0.3, None),
        ("slices=2 channels=2 hyperstack=true", "Z", 1, "1 µm"),
        ("slices=2 frames=2 hyperstack=true", "TZ", 1, "1 µm"),
        ("frames=4 finterval=2 tunit=beats", "T", None, "beats"),
    ],
)
def test_imagejs_slices(path, fields, axes, z, words):
    source = read_image(imagej(path, STACK, f"images=4 unit=micron {fields}"))
    assert (source.frame_axes, source.calibration.z) == (axes, pytest.approx(z))
    assert [words in note for note in source.notes] == [True] * bool(words)
    assert open_image(source, frame_interval=1).notes == ()


def test_labels_of_single_planes_are_no_channel_names(path):
    for labels in (["c:1/2 - a", "c:2/2 - a"] * 2, ["t1 red", "t1 green", "t2 red", "t2 green"]):
        metadata = {"axes": "TCYX", "Labels": labels}
        tifffile.imwrite(path, STACK.reshape(2, 2, 32, 40), imagej=True, metadata=metadata)
        assert read_image(path).channel_names == ()


def ome(path, *images):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for pixels, metadata in images:
            axes = "TYX"[-pixels.ndim :]
            tiff.write(pixels, photometric="minisblack", metadata={"axes": axes, **metadata})
    return path


def test_each_ome_series_has_its_own_times(path):
    ome(path, *[(STACK, {"TimeIncrement": seconds}) for seconds in (600, 1800)])
    assert [read_image(path, series=k).frame_interval for k in (0, 1)] == [600, 1800]
    both = read_image(path)
    assert (both.frame_axes, both.clock, told(both, "times differ")) == ("PT", None, True)
    ome(path, *[(STACK, {"TimeIncrement": seconds}) for seconds in (600, 600.5)])
    assert read_image(path).frame_interval == 600


def test_wells_are_no_time_lapse(path):
    ome(path, *[(plane, {"Name": f"A{k + 1}"}) for k, plane in enumerate(STACK[:3])])
    assert read_image(path).frame_axes == "P"
    assert [entry.folder.name for entry in plan([path], path.parent)] == ["a_A1", "a_A2", "a_A3"]


def test_an_ome_image_without_pixels_lends_its_size_to_no_other(path):
    xml = tifffile.tiffcomment(ome(path, (PLANE, {"PhysicalSizeX": 0.5})))
    empty = (
        '<Image ID="Image:9" Name="gone"><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="40" '
        'SizeY="32" SizeC="1" SizeZ="1" SizeT="1" PhysicalSizeX="7"><MetadataOnly/>'
        "</Pixels></Image>"
    )
    tifffile.tiffcomment(path, xml.replace("<Image ", empty + "<Image ", 1))
    assert read_image(path).calibration.x == 0.5


@pytest.mark.parametrize(
    ("stamps", "increment", "interval", "is_noted"),
    [
        ([0, 0, 0, 0], 5, 5, False),
        ([0, 9, 3, 12], 5, 5, True),
        ([0, 9, 3, 12], 0, None, True),
        ([0, 0, 1, 1], 0.5, 0.5, True),
        ([0, 1, 1, 3], 60, 1, True),
    ],
)
def test_stamps_that_do_not_rise(path, stamps, increment, interval, is_noted):
    ome(path, (STACK, {"TimeIncrement": increment, "Plane": {"DeltaT": stamps}}))
    source = read_image(path)
    assert (source.frame_interval, told(source, "time stamps")) == (interval, is_noted)


def test_stamps_stay_with_their_frames(path):
    ome(path, (STACK, {"Plane": {"DeltaT": [0, 1, 5, 20]}}))
    source = open_image(open_image(path, frames="1:"), frames="::2")
    assert source.clock.stamps == (1, 20)
    assert_array_equal(source.read((1,)), STACK[3])
    assert open_image(path, axes="ZYX").clock is None


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", [1, 2, 6])
def test_an_orientation_gets_a_note(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PLANE).save(path := tmp_path / f"a.{suffix}", exif=exif)
    source = read_image(path)
    assert (source.shape, told(source, "orientation")) == (PLANE.shape, orientation != 1)


def test_a_broken_exif_block_does_no_harm(tmp_path):
    Image.fromarray(PLANE).save(path := tmp_path / "a.png", exif=b"Exif\0\0nonsense")
    assert_array_equal(read_image(path).read(), PLANE)


@pytest.mark.parametrize("suffix", ["jpg", "png", "bmp", "tif"])
def test_oblong_pixels_get_a_note_until_both_sides_are_given(tmp_path, suffix):
    Image.fromarray(PLANE).save(path := tmp_path / f"a.{suffix}", dpi=(100, 200))
    assert told(open_image(path), "height) of 2,")
    assert told(open_image(path, pixel_size=1), "height) of 2,")
    assert open_image(path, pixel_size=(1, 2)).notes == ()


def test_the_users_values_do_not_change_the_files_in_silence(path):
    ome(path, (PLANE, {"PhysicalSizeX": 0.5, "PhysicalSizeY": 1}))
    assert read_image(path).calibration == Calibration(1, 0.5, "µm")
    assert told(open_image(path, pixel_size=3), "height) of 0.5,")
    assert told(open_image(path, pixel_unit="nm"), "taken as 0.5 nm")


@pytest.mark.parametrize(
    ("given", "order"),
    [
        ("t1 t10 t2", "t1 t2 t10"),
        ("t10 t1 t2", "t1 t2 t10"),  # as most locales sort them
        ("t0.5 t0.25 t1.0", "t0.25 t0.5 t1.0"),
        ("t1.1 t1.10 t1.2", "t1.1 t1.2 t1.10"),
        ("d1/a d10/a d2/a", "d1/a d2/a d10/a"),
        ("t3 t2 t1", "t3 t2 t1"),
        ("early late middle", "early late middle"),
    ],
)
def test_files_sorted_as_text_are_put_in_number_order(tmp_path, given, order):
    for name, plane in zip(order.split(), STACK, strict=False):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(tmp_path / f"{name}.tif", plane)
    source = open_image([tmp_path / f"{name}.tif" for name in given.split()])
    assert_array_equal([source.read((t,)) for t in range(3)], STACK[:3])
    assert told(source, "order of their numbers") == (given != order)


def test_a_huge_picture_is_refused_by_its_size(tmp_path):
    Image.fromarray(np.dstack([PLANE] * 3)).save(path := tmp_path / "a.png")
    content = bytearray(path.read_bytes())
    struct.pack_into(">II", content, 16, 32_000, 32_000)
    struct.pack_into(">I", content, 29, zlib.crc32(content[12:29]))
    path.write_bytes(content)
    with pytest.raises(fs.InputError, match="too large: 32000×32000×3"):
        read_image(path)


@pytest.mark.parametrize(("rows", "words"), [(200_000, "too large"), (32, "too few strips")])
def test_a_huge_tiff_is_refused_by_its_size(path, rows, words):
    tifffile.imwrite(path, PLANE, compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag, value in [(256, 200_000), (257, 200_000), (278, rows)]:
            tiff.pages.first.tags[tag].overwrite(value)
    with pytest.raises(fs.InputError, match=words):
        read_image(path)


def test_a_huge_chunk_is_refused_by_its_size(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**5,) * 2, chunks=(10**5,) * 2, dtype="u1")
    with pytest.raises(fs.InputError, match="too large"):
        read_image(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    "multiscale",
    [
        {},
        {"datasets": []},
        {"datasets": [{"path": "1"}]},
        {"datasets": [{"path": "0"}], "coordinateTransformations": [{"scale": [1, 2, 3]}]},
    ],
)
def test_broken_zarr_metadata_is_blamed_on_the_file(tmp_path, multiscale):
    group = zarr.open_group(tmp_path / "a.zarr", attributes={"multiscales": [multiscale]})
    group.create_array("0", data=PLANE)
    with pytest.raises(fs.InputError, match="damaged"):
        read_image(tmp_path / "a.zarr")


def test_a_bug_of_ours_is_not_blamed_on_the_file(path, monkeypatch):
    monkeypatch.setattr(Clock, "of_stamps", lambda stamps: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        read_image(ome(path, (STACK, {})))


def test_mrc_sizes_follow_the_order_of_its_axes(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", STACK.astype(np.int16)) as file:
        file.voxel_size = (10, 20, 30)
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    assert read_image(path).calibration == Calibration(1, 3, "nm", 2)


def test_frames_with_their_channels_in_another_order_are_refused(tmp_path):
    paths = [tmp_path / f"t{k}.tif" for k in (1, 2)]
    for path, names in zip(paths, (["actin", "DNA"], ["DNA", "actin"]), strict=True):
        ome(path, (STACK[:2], {"axes": "CYX", "Channel": {"Name": names}}))
    with pytest.raises(fs.InputError, match=r"t2\.tif.*another order"):
        open_image(paths)


def test_a_rate_per_frame_does_not_depend_on_the_step(tmp_path):
    noise = np.random.default_rng(0).normal(size=(9, 64, 128))
    edges = 96 - 8 * np.arange(9)[:, None, None]
    movie = np.where(np.arange(128) < edges, noise, 8 * noise)
    result = fs.load(fs.segment(movie, frames="1::3", maps=False).save(tmp_path / "out"))
    area = result.rates.query("measure == 'area'").iloc[0]
    assert (abs(area["rate"]), area["span"]) == (pytest.approx(8 * 64, rel=0.15), 6)


def test_a_result_opens_its_image_again_with_its_times(path):
    ome(path, (STACK, {"Plane": {"DeltaT": [0, 1, 5, 20]}}))
    source = fs.segment(path, frames="1:", maps=False).open_image()
    assert [source.clock.at(frame) for frame in range(3)] == [1, 5, 20]


def test_the_command_line_takes_oblong_pixels(path):
    words = ["segment", str(ome(path, (PLANE, {}))), "-o", str(path.parent / "out"), "--no-maps"]
    assert CliRunner().invoke(app, [*words, "--pixel-size", "1xx"]).exit_code == 2
    assert CliRunner().invoke(app, [*words, "--pixel-size", "0.5x1"]).exit_code == 0
    assert fs.load(path.parent / "out/a").calibration == Calibration(0.5, 1, "µm")
