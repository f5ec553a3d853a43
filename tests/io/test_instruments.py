"""Pixel sizes, data bars and times, as microscopes write them."""

import sys

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

import fractalseg as fs
from fractalseg.batch.naming import plan
from fractalseg.images.calibration import Calibration
from fractalseg.io.reading import read_image

STACK = np.random.default_rng(0).integers(0, 255, (5, 96, 80), dtype=np.uint8)
PLANE = STACK[0]
FEI = "[User]\r\n[Scan]\r\nPixelWidth=5e-008\r\nPixelHeight=5e-008\r\n[Image]\r\nResolutionX=80\r\n"
JEOL = "$CM_FORMAT JEOL/SEM\r\n$CM_FULL_SIZE 80 84\r\n$$SM_MICRON_BAR 20\r\n$$SM_MICRON_MARKER 1µm"
HITACHI = "[SemImageFile]\r\nDataSize=80x84\r\nPixelSize=50,0\r\n"
TESCAN = "[MAIN]\r\nImageStripSize=12\r\nPixelSizeX=50.000e-9\r\nPixelSizeY=50.000e-9\r\n"
SIGHT = (
    "<EosMode>eosTEM</EosMode><ImageFormingSystem><ModeString>MAG</ModeString>"
    "<SelectorValue>7937.5</SelectorValue></ImageFormingSystem>"
)


def text_tag(code, text):
    return {"extratags": [(code, "s", 0, text)]}


def gatan(unit):
    return {"extratags": [(65003, "s", 0, unit), (65009, "d", 1, 50.0), (65010, "d", 1, 50.0)]}


@pytest.mark.parametrize(
    ("maker", "options", "bar_top"),
    [
        ("FEI", text_tag(34682, FEI + "ResolutionY=84\r\n[PrivateFei]\r\nDatabarHeight=0"), 84),
        (
            "Thermo",
            text_tag(34683, '<pixelWidth unit="um">0.05</pixelWidth><databarHeight>12<'),
            84,
        ),
        ("Zeiss", text_tag(34118, "0\r\n0\r\n0\r\n3.90625e-009\r\n"), None),
        (
            "Zeiss",
            text_tag(34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 50 nm\r\n"),
            None,
        ),
        ("Tescan", {"extratags": [(50431, "B", 0, b"\xff\x00\x81" + TESCAN.encode())]}, 84),
        ("JEOL", {"description": SIGHT}, None),
        ("Gatan", gatan("nm"), None),
        ("Aperio", {"description": "Aperio Image Library\n80x96|MPP = 0.05"}, None),
    ],
)
def test_makers_tags_outrank_a_printers_dpi(tmp_path, maker, options, bar_top):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PLANE, resolution=(64, 64), resolutionunit=2, metadata=None, **options)
    source = read_image(path)
    assert (source.calibration, source.bar_top) == (Calibration(0.05, 0.05, "µm"), bar_top)
    assert maker in source.calibration.origin


@pytest.mark.parametrize("suffix", ["tif", "bmp"])
@pytest.mark.parametrize(
    ("side", "text", "encoding"),
    [("a.txt", JEOL, "cp1252"), ("a.txt", HITACHI, "utf-16"), ("a-{}.hdr", TESCAN, "utf-8")],
)
def test_side_files(tmp_path, suffix, side, text, encoding):
    Image.fromarray(PLANE).save(path := tmp_path / f"a.{suffix}")
    (tmp_path / side.format(suffix)).write_text(text, encoding)
    result = fs.load(fs.segment(path, maps=False).save(tmp_path / "out"))
    assert result.calibration == Calibration(0.05, 0.05, "µm")
    assert result.calibration.origin.endswith(("side file", "header"))
    assert_array_equal(result.labels.any(axis=1), np.arange(96) < 84)
    assert (result.notes[0].kind, "from row 84" in result.notes[0]) == ("left out", True)
    assert fs.segment(path, maps=False, specimen_only=False).labels.all()


def test_no_size_is_better_than_a_wrong_one(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", PLANE, **gatan("1/nm"))
    assert read_image(path).calibration is None
    tifffile.imwrite(path, PLANE, ome=True, metadata={"PhysicalSizeX": 25_400 / 72})
    assert read_image(path).calibration is None
    tifffile.imwrite(path, PLANE, imagej=True, resolution=(110, 110), metadata={"unit": "inch"})
    assert read_image(path).calibration is None
    tifffile.imwrite(path, PLANE[::2, ::2], **text_tag(34682, FEI))
    assert read_image(path).calibration is None
    assert "80 pixels wide" in read_image(path).notes[0]


def test_each_series_keeps_its_own_size(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as tiff:
        for name, size in (("10x", 0.65), ("40x", 0.16)):
            tiff.write(PLANE, metadata={"Name": name, "PhysicalSizeX": size})
    entries = plan([path], tmp_path)
    assert [entry.folder.name for entry in entries] == ["a", "a_40x"]
    assert [read_image(path, series=e.series).calibration.x for e in entries] == [0.65, 0.16]
    assert "1 more left out" in read_image(path).notes[0]


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_a_lookup_table_is_only_for_show(tmp_path, suffix):
    picture, ramp = Image.fromarray(PLANE).convert("P"), np.arange(256)
    annotated = np.where(ramp[:, None] % 9 == 8, [255, 0, 0], ramp[:, None])
    for palette in (np.stack([ramp, np.abs(255 - 2 * ramp), 255 - ramp], axis=1), annotated):
        picture.putpalette(palette.ravel().tolist())
        picture.save(path := tmp_path / f"a.{suffix}")
        assert_array_equal(read_image(path).read(), PLANE)


def test_rows_lie_as_they_are_stored(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", PLANE[None], metadata={"axes": "CXY"})
    assert_array_equal(read_image(path).read(), PLANE)


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 10, "tunit": "min"}}, 600),
        ({"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 600}}, 600),
        ({"ome": True, "metadata": {"axes": "TYX", "Plane": {"DeltaT": [5, 6, 9]}}}, None),
    ],
)
def test_times_reach_the_table_and_the_saved_files(tmp_path, options, times):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK[:3], **options)
    result = fs.load(fs.segment(path, maps=False).save(tmp_path / "out"))
    assert result.regions["time"].unique().tolist() == ([0, 600, 1200] if times else [0, 1, 4])
    assert read_image(tmp_path / "out/labels.tif").frame_interval == (times or 2)


def test_a_spacing_names_a_lone_frame_axis():
    result = fs.segment(STACK, frames="1::2", frame_interval=0.25, maps=False)
    assert (result.axes, result.regions["time"].unique().tolist()) == ("TYX", [0.25, 0.75])
    result = fs.segment(STACK[:2], pixel_size=0.5, z_spacing=3, maps=False)
    assert (result.axes, result.regions["depth"].unique().tolist()) == ("ZYX", [0, 3])
    for wrong in ({"frames": "9:"}, {"frames": "::-1"}, {"frames": 3}, {"frame_interval": 0}):
        with pytest.raises(fs.InputError, match=next(iter(wrong))):
            fs.segment(STACK, **wrong)


def ome_set(folder, frames, written):
    """One file a frame."""
    places = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1"><UUID FileName="t{t}.ome.tif">u{t}</UUID>'
        "</TiffData>"
        for t in range(written)
    )
    for t in range(written):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="u{t}"><Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" '
            f'SizeX="80" SizeY="96" SizeC="1" SizeZ="1" SizeT="{frames}">{places}</Pixels>'
            "</Image></OME>"
        )
        tifffile.imwrite(folder / f"t{t}.ome.tif", STACK[t], description=xml, metadata=None)


@pytest.mark.parametrize("frames", [3, 5])
def test_an_ome_set_counts_once_and_gives_the_frames_that_exist(tmp_path, frames):
    ome_set(tmp_path, frames, 3)
    (entry,) = plan([tmp_path], tmp_path / "out")
    source = read_image(entry.path)
    assert_array_equal([source.read((t,)) for t in range(source.shape[0])], STACK[:3])
    assert ["only the first 3 exist" in note for note in source.notes] == [True] * (frames > 3)


def test_a_compressed_stack_is_parsed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, compression="zlib")
    source, opened, real = read_image(path), [], tifffile.TiffFile
    monkeypatch.setattr(tifffile, "TiffFile", lambda file: opened.append(file) or real(file))
    assert_array_equal([source.read((t,)) for t in range(5)], STACK)
    assert len(opened) == 1
    tifffile.imwrite(path, STACK // 8, compression="zlib")
    assert_array_equal(source.read((4,)), STACK[4] // 8)


def test_mrc(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", STACK.astype(np.int16)) as file:
        file.voxel_size = (10, 10, 25)
    source = read_image(path)
    assert (source.frame_axes, source.calibration) == ("Z", Calibration(1, 1, "nm", 2.5))
    assert_array_equal(source.read((3,)), STACK[3])
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(fs.InputError, match=r"a\.mrc.*truncated"):
        read_image(path)


def test_a_plate_has_a_result_for_each_field(tmp_path):
    plate = zarr.open_group(tmp_path / "plate.zarr", mode="w")
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [0.5, 0.5]}]}
    for plane, name in zip(STACK, ("A/2/0", "A/2/1", "A/10/0"), strict=False):
        field = plate.create_group(
            name, attributes={"multiscales": [{"axes": axes, "datasets": [level]}]}
        )
        field.create_array("0", data=plane)
    entries = plan([tmp_path], tmp_path / "out")
    assert [e.folder.name for e in entries] == ["plate_A_2_0", "plate_A_2_1", "plate_A_10_0"]
    assert_array_equal(read_image(entries[2].path, series=entries[2].series).read(), STACK[2])
    assert read_image(entries[0].path).shape == (3, 96, 80)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.dm4", "Gatan.*TIFF"),
        ("a.nii.gz", "NIfTI"),
        ("a.dcm", "DICOM"),
        ("a.nef", "camera raw"),
        ("a.czi", "pip install pylibCZIrw"),
        ("a.h5", "pip install h5py"),
        ("a.mp4", "pip install av"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, monkeypatch, name, words):
    for library in ("av", "pylibCZIrw", "h5py"):
        monkeypatch.setitem(sys.modules, library, None)
    tifffile.imwrite(tmp_path / name, PLANE) if name == "a.nef" else (tmp_path / name).write_text(
        "x"
    )
    (entry,) = plan([tmp_path], tmp_path / "out")
    with pytest.raises(fs.InputError, match=words) as refused:
        read_image(entry.path)
    assert "damaged" not in str(refused.value)
