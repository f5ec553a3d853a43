"""ND2, LIF, CZI and HDF5, on files that are written here and read by each format's library."""

import json
import math
import pickle
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2gray

from fractalseg import InputError
from fractalseg.batch.naming import plan
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import open_source
from fractalseg.io.reading import find_images, list_series, open_image, read_image

h5py = pytest.importorskip("h5py")

PIXELS = np.random.default_rng(0).integers(0, 255, (4, 3, 2, 24, 30), dtype=np.uint8)  # TZCYX
RGB = np.moveaxis(PIXELS[:, :, 0], 1, -1)  # TYXS
TIMES = [0, 10, 25, 31]
WINDOW = (slice(3, 20, 2), slice(7, 19))


def times_of(source):
    return [source.clock.at(frame) for frame in range(len(source.shown("T")))]


def assert_is_the_whole_stack(source):
    source = pickle.loads(pickle.dumps(source))
    assert (source.frame_axes, source.shape) == ("TZ", (4, 3, 24, 30))
    assert source.channel_names == ("actin", "DNA")
    size = source.calibration
    assert (size.x, size.y, size.z, size.unit) == pytest.approx((0.5, 0.5, 1, "µm"))
    assert_allclose(times_of(source), TIMES)
    assert_array_equal(open_source(source, channel=1).read((2, 1), WINDOW), PIXELS[2, 1, 1][WINDOW])
    assert source.notes == ()


def nd2_fields(fields):
    """Nikon's "lite variant": a type, a name and a value for each field."""
    content = b""
    for name, value in fields.items():
        title = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
        if isinstance(value, dict):
            inner = nd2_fields(value)
            sizes = struct.pack("<IQ", len(value), 13 + len(title) + len(inner))
            content += b"\x0b" + title + sizes + inner + bytes(8 * len(value))
        elif isinstance(value, str):
            content += b"\x08" + title + f"{value}\0".encode("utf-16-le")
        else:
            code, layout = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
            content += bytes([code]) + title + struct.pack(layout, value)
    return content


def write_nd2(path, frames, loops, seconds, size=0.5, is_colour=False):
    """`frames` is (frame, channel, y, x), and `loops` has a (type, parameters) for each loop."""
    count, channels, height, width = frames.shape
    experiment = {}
    for kind, parameters in reversed(loops):
        inner = {"ppNextLevelEx": {"i0000000000": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": parameters, **inner}
    light = {"pFluorescentProbe": {"m_sName": "any"}}
    names = ["RGB"] if is_colour else ["actin", "DNA"][:channels]
    light |= {"uiCompCount": 3} if is_colour else {}
    planes = {f"a{k}": {"sDescription": name, **light} for k, name in enumerate(names)}
    picture = {"bCalibrated": size is not None, "dCalibration": size or 0.0}
    picture["sPicturePlanes"] = {
        "uiCount": len(names),
        "uiCompCount": channels,
        "sPlaneNew": planes,
    }
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": width * channels}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 8, "uiBpcSignificant": 8}
    attributes["uiSequenceCount"] = count
    chunks = {
        "ImageAttributesLV!": nd2_fields({"SLxImageAttributes": attributes}),
        "ImageMetadataSeqLV|0!": nd2_fields({"SLxPictureMetadata": picture}),
        "ImageMetadataLV!": nd2_fields({"SLxExperiment": experiment}) if loops else b"",
        "CustomData|AcqTimesCache!": (1000 * np.array(seconds, "<f8")).tobytes(),
    }
    for k, frame in enumerate(frames):
        chunks[f"ImageDataSeq|{k}!"] = bytes(8) + np.moveaxis(frame, 0, -1).tobytes()

    def chunk(name, data, room=4072):
        return struct.pack(f"<IIQ{room}s", 0x0ABECEDA, room, len(data), name.encode()) + data

    content, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        if data:
            index += name.encode() + struct.pack("<QQ", len(content), len(data))
            content += chunk(name, data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index))
    return path


TIME_LOOP = 1, {"uiCount": 4, "dStart": 0.0, "dPeriod": 9000.0, "dDuration": 0.0}
Z_LOOP = 4, {"uiCount": 3, "dZStep": 1.0}
ND2_FRAMES = PIXELS.reshape(12, 2, 24, 30)
PLANE_TIMES = (5 + np.add.outer(TIMES, [0, 1, 2])).ravel()


def test_nd2(tmp_path):
    path = write_nd2(tmp_path / "a.nd2", ND2_FRAMES, [TIME_LOOP, Z_LOOP], PLANE_TIMES)
    assert_is_the_whole_stack(read_image(path))


@pytest.mark.parametrize("size", [1.0, None])
def test_nd2_of_one_plane_knows_a_size_of_one_from_none(tmp_path, size):
    source = read_image(write_nd2(tmp_path / "a.nd2", ND2_FRAMES[:1, :1], [], [0], size))
    assert source.calibration == (size and Calibration(1, 1, "µm"))
    assert_array_equal(source.read(), ND2_FRAMES[0, 0])


def test_nd2_stores_its_colours_from_blue_to_red(tmp_path):
    stored = np.moveaxis(RGB[..., ::-1], -1, 1)
    source = read_image(write_nd2(tmp_path / "a.nd2", stored, [TIME_LOOP], TIMES, is_colour=True))
    assert_allclose(source.read((2,), WINDOW), 255 * rgb2gray(RGB[2])[WINDOW])
    assert_array_equal(open_source(source, channel=0).read((1,)), RGB[1, ..., 0])


def test_each_nd2_position_has_its_own_frames_and_times(tmp_path):
    points = {f"i{k}": {"dPosName": name} for k, name in enumerate(["A1", "A2", "B1"])}
    seconds = np.outer(TIMES, [1, 2, 3]).ravel()
    path = write_nd2(tmp_path / "a.nd2", ND2_FRAMES, [TIME_LOOP, (2, {"Points": points})], seconds)
    assert [series.name for series in list_series(path)] == ["A1", "A2", "B1"]
    source = read_image(path, series=1)
    assert_allclose(times_of(source), np.multiply(TIMES, 2))
    assert_array_equal(source.read((3,)), PIXELS[3, 1].mean(axis=0))


def test_a_stopped_nd2_has_no_black_frames(tmp_path):
    source = read_image(write_nd2(tmp_path / "a.nd2", ND2_FRAMES[:10], [TIME_LOOP, Z_LOOP], []))
    assert (source.frame_shape, source.frame_interval) == ((3, 3), 9)
    assert "only the first 3 exist" in source.notes[0]


def write_lif(path, pixels, dims, seconds=(), stored=None):
    """`dims` names the axes of `pixels`. Colours are stored as blue, green, red."""
    strides = dict(zip(dims, np.ascontiguousarray(pixels).strides, strict=True))
    counts = dict(zip(dims, pixels.shape, strict=True))
    steps = {"X": (1, 5e-7, "m"), "Y": (2, 5e-7, "m"), "Z": (3, 1e-6, "m"), "T": (4, 9, "s")}
    steps["M"] = (10, 1, "")
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{counts[name]}" Origin="0" '
        f'Length="{(counts[name] - 1) * step}" Unit="{unit}" BytesInc="{strides[name]}" '
        'BitInc="0"/>'
        for name, (number, step, unit) in steps.items()
        if name in dims
    )
    names = ["Blue", "Green", "Red"] if "S" in dims else ["actin", "DNA"][: 1 + ("C" in dims)]
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{3 - k if "S" in dims else 0}" Min="0" '
        'Max="255" Resolution="8" NameOfMeasuredQuantity="" Unit="" LUTName="Gray" BitInc="0" '
        f'IsLUTInverted="0" BytesInc="{k * strides.get("C", 1)}"><ChannelProperty><Key>DyeName'
        f"</Key><Value>{name}</Value></ChannelProperty></ChannelDescription>"
        for k, name in enumerate(names)
    )
    stamps = " ".join(f"{132 * 10**15 + round(1e7 * time):x}" for time in seconds)
    content = (pixels[..., ::-1] if "S" in dims else pixels).tobytes()[:stored]
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="root"><Children><Element Name="cells" '
        f'UniqueID="1"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>'
        f"{dimensions}</Dimensions></ImageDescription><TimeStampList>{stamps}</TimeStampList>"
        f'</Image></Data><Memory Size="{len(content)}" MemoryBlockID="MemBlock_1"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )

    def text(words):
        return struct.pack("<BI", 0x2A, len(words)) + words.encode("utf-16-le")

    def block(header):
        return struct.pack("<II", 0x70, len(header)) + header

    memory = block(struct.pack("<BQ", 0x2A, len(content)) + text("MemBlock_1"))
    path.write_bytes(block(text(xml)) + memory + content)
    return path


@pytest.mark.parametrize("stamps_a_plane", [1, 2])
def test_lif(tmp_path, stamps_a_plane):
    path = write_lif(tmp_path / "a.lif", PIXELS, "TZCYX", PLANE_TIMES.repeat(stamps_a_plane))
    assert_is_the_whole_stack(read_image(path))


def test_lif_in_colour_and_without_stamps(tmp_path):
    source = read_image(write_lif(tmp_path / "a.lif", RGB, "TYXS"))
    assert (source.frame_interval, source.channel_names) == (9, ())
    assert_allclose(source.read((2,), WINDOW), 255 * rgb2gray(RGB[2])[WINDOW])


def test_lif_side_views_and_line_scans(tmp_path):
    side = read_image(write_lif(tmp_path / "a.lif", PIXELS[0, 0, 0], "ZX")).calibration
    assert (side.y, side.x, side.z) == pytest.approx((1, 0.5, None))
    assert read_image(write_lif(tmp_path / "b.lif", PIXELS[0, 0, 0], "TX")).calibration is None


def test_lif_side_views_are_slices_along_y_or_frames_in_time(tmp_path):
    volume = read_image(write_lif(tmp_path / "a.lif", PIXELS[:, 0], "YCZX", np.repeat(TIMES, 2)))
    assert (volume.frame_axes, volume.calibration.y, volume.calibration.z) == ("Z", 1, 0.5)
    movie = read_image(write_lif(tmp_path / "b.lif", PIXELS[:, 0], "TCZX", np.repeat(TIMES, 2)))
    assert (movie.frame_axes, times_of(movie), movie.notes) == ("T", TIMES, ())


def test_lif_mosaics_and_stopped_acquisitions_get_a_note(tmp_path):
    tiles = read_image(write_lif(tmp_path / "a.lif", PIXELS[:, 0, 0], "MYX"))
    assert (tiles.frame_axes, "overlap" in tiles.notes[0]) == ("P", True)
    path = write_lif(tmp_path / "b.lif", PIXELS, "TZCYX", PLANE_TIMES[:10], PIXELS[:3].size + 9)
    stopped = read_image(path)
    assert (times_of(stopped), len(stopped.notes)) == (TIMES[:3], 1)
    assert_array_equal(stopped.read((2, 2)), PIXELS[2, 2].mean(axis=0))


def create_czi(path):
    """Its library has no wheels for the newest Python."""
    return pytest.importorskip("pylibCZIrw.czi").create_czi(str(path))


def write_czi(path):
    with create_czi(path) as file:
        for index in np.ndindex(PIXELS.shape[:3]):
            file.write(PIXELS[index][..., None], (-7, 100), dict(zip("TZC", index, strict=True)))
        file.write_metadata("a", {0: "actin", 1: "DNA"}, 5e-7, 5e-7, 1e-6)
    # The library writes no attachments, so the time stamps are appended here.
    content = bytearray(path.read_bytes())

    def segment(kind, header, data):
        return struct.pack("<16sQQ256s", kind, 256 + len(data), 256 + len(data), header) + data

    stamps = struct.pack("<II4d", 40, 4, *np.add(TIMES, 500))
    entry = struct.pack("<12sQ20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
    content += segment(b"ZISRAWATTACH", struct.pack("<Q8x", len(stamps)) + entry, stamps)
    struct.pack_into("<Q", content, 104, len(content))
    path.write_bytes(content + segment(b"ZISRAWATTDIR", struct.pack("<I", 1), entry))
    return path


def test_czi(tmp_path):
    assert_is_the_whole_stack(read_image(write_czi(tmp_path / "a.czi")))


@pytest.mark.parametrize("first", [(2, 0, 0), (0, 5, 1), (3, 1, 2)])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_axes_of_a_czi_need_not_start_at_zero(tmp_path, first, channels):
    with create_czi(path := tmp_path / "a.czi") as file:
        for index in np.ndindex(4, 3, channels):
            plane = dict(zip("TZC", np.add(index, first).tolist(), strict=True))
            file.write(PIXELS[index][..., None], plane=plane)
    assert_array_equal(read_image(path).read((3, 1)), PIXELS[3, 1, :channels].mean(axis=0))


def test_czi_scenes_are_series_of_joined_tiles_in_rgb(tmp_path):
    with create_czi(path := tmp_path / "a.czi") as file:
        for tile, (scene, left) in zip(RGB, [(0, 0), (1, 500), (1, 530)], strict=False):
            file.write(np.ascontiguousarray(tile[..., ::-1]), (left, 0), scene=scene)
    source = read_image(path, series=1)
    assert source.calibration is None
    assert_allclose(source.read(), 255 * rgb2gray(np.hstack(RGB[1:3])))


def write_hdf5(path, order="tzyxc"):
    steps = {"t": 10, "z": 1000, "y": 0.5, "x": 0.25, "c": 0}
    with h5py.File(path, "w") as file:
        pixels = PIXELS.transpose(["tzcyx".index(key) for key in order])
        stored = file.create_dataset("volume/data", data=pixels, compression="gzip")
        tags = [{"key": key, "typeFlags": 2, "resolution": steps[key]} for key in order]
        stored.attrs["axistags"] = json.dumps({"axes": tags})
        stored.attrs["axis_units"] = json.dumps({"t": "min", "z": "nm", "y": "μm", "x": "um"})
        file["volume/table"], file["title"] = np.zeros((100, 3)), "cells"
    return path


@pytest.mark.parametrize("order", ["tzyxc", "txyzc", "ctzyx"])
def test_hdf5_follows_ilastiks_axis_tags(tmp_path, order):
    source = pickle.loads(pickle.dumps(read_image(write_hdf5(tmp_path / "a.h5", order))))
    size = source.calibration
    assert (size.y, size.x, size.z, size.unit) == pytest.approx((0.5, 0.25, 1, "µm"))
    assert (source.frame_axes, source.frame_interval, source.notes) == ("TZ", 600, ())
    assert_array_equal(source.read((2, 1), WINDOW), PIXELS[2, 1].mean(axis=0)[WINDOW])


def test_hdf5_without_tags_says_what_it_assumed(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file["mask"], file["raw"] = PIXELS[0, 0, 0] > 99, PIXELS[:, 0, 0]
        file["fiji"] = PIXELS[0, :, 0]
        file["fiji"].attrs["element_size_um"] = [2, 0.5, 0.25]
    assert [series.name for series in list_series(path)] == ["raw", "fiji", "mask"]
    assert "taken as TYX" in read_image(path, series=0).notes[0]
    assert open_image(path, series=0, axes="ZYX").notes == ()
    volume = read_image(path, series=1)
    assert (volume.frame_axes, volume.calibration) == ("Z", Calibration(0.5, 0.25, "µm", 2))


A, B = PIXELS[0, 0]


@pytest.mark.parametrize(
    ("sets", "frame_axes", "plane"),
    [
        ({"labels": B, "raw": A}, "", A),
        ({"gt_mask": B, "image": A, "inside": B > 9}, "", A),
        ({"s0": np.tile(A, (2, 2)), "s1": B}, "", np.tile(A, (2, 2))),
        ({"ch0": A, "ch1": B}, "", A / 2 + B / 2),
        ({"well/DAPI": A, "well/GFP": B}, "", A / 2 + B / 2),
        ({"data": np.dstack([A, B])}, "", A / 2 + B / 2),
        ({"t10/data": B, "t2/data": A}, "T", A),
    ],
)
def test_the_data_sets_of_one_image_are_no_positions(tmp_path, sets, frame_axes, plane):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(sets)
    source = read_image(path)
    assert source.frame_axes == frame_axes
    assert_array_equal(source.read((0,) * len(frame_axes)), plane)
    assert len(plan([path], tmp_path / "out")) == 1
    assert len(list_series(path)) >= len(sets)


@pytest.mark.parametrize(
    ("sets", "cause"),
    [
        ({"s00/resolutions": [[1, 1, 1]], "t00000/s00/0/cells": A[None]}, "BigDataViewer"),
        ({"DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data": A[None]}, "Imaris"),
    ],
)
def test_the_layouts_of_other_programs_are_refused_by_name(tmp_path, sets, cause):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(sets)
    with pytest.raises(InputError, match=cause):
        read_image(path)


def test_hdf5_beside_an_image_of_its_name_is_not_another_image(tmp_path):
    for name in ("a.h5", "a.tif", "b.h5"):
        (tmp_path / name).touch()
    assert [path.name for path in find_images(tmp_path)] == ["a.tif", "b.h5"]


WRITERS = {
    "a.nd2": lambda path: write_nd2(path, ND2_FRAMES, [TIME_LOOP, Z_LOOP], PLANE_TIMES),
    "a.lif": lambda path: write_lif(path, PIXELS, "TZCYX"),
    "a.czi": write_czi,
    "a.h5": write_hdf5,
}


@pytest.mark.parametrize("share", [0.001, 0.7])
@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cut_file_is_named(tmp_path, name, share):
    content = WRITERS[name](path := tmp_path / name).read_bytes()
    path.write_bytes(content[: math.ceil(share * len(content))])
    with pytest.raises(InputError, match=f"{name}.*damaged"):
        read_image(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_closed_with_its_source(tmp_path, is_open, name):
    source = read_image(WRITERS[name](path := tmp_path / name))
    frame = source.frame((2, 1))
    pixels = frame.read()
    source.close()
    assert not is_open(path)
    assert_array_equal(frame.read(), pixels)
    del source, frame
    assert not is_open(path)


def test_the_files_of_a_sequence_are_closed_with_it(tmp_path, is_open):
    paths = [
        write_nd2(tmp_path / f"t{t}.nd2", PIXELS[t], [Z_LOOP], PLANE_TIMES[:3]) for t in range(4)
    ]
    source = open_image(paths)
    assert_array_equal(source.read((1, 2)), PIXELS[1, 2].mean(axis=0))
    assert is_open(paths[1])
    source.close()
    assert not any(map(is_open, paths))
