import pickle
import struct
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fractalseg import InputError
from fractalseg.io.reading import read_image

av = pytest.importorskip("av")

ROWS, COLUMNS = np.mgrid[:48, :66]
FRAMES = np.array([40 + 4 * t + 30 * np.sin((ROWS + COLUMNS + t) / 9) for t in range(40)], np.uint8)
ORDER = [0, 1, 2, 39, 17, 16, 30, 3, 31, 38]


def write(path, frames, codec, stored, given="gray", rate=50, prepare=None, **options):
    with av.open(str(path), "w", options=options) as movie:
        quality = {"crf": "10"} if codec in ("libx264", "libvpx") else {}
        stream = movie.add_stream(codec, rate=rate, options={"g": "12", "b": "4M", **quality})
        encoder = stream.codec_context
        (encoder.height, encoder.width), encoder.pix_fmt = frames.shape[1:3], stored
        if prepare:
            prepare(stream)
        for frame in frames:
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format=given)))
        movie.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("name", "codec", "stored"),
    [
        ("a.avi", "rawvideo", "gray"),
        ("a.avi", "rawvideo", "bgr24"),
        ("a.avi", "mjpeg", "yuvj420p"),
        ("a.avi", "libx264", "yuv420p"),
        ("a.mp4", "libx264", "yuv420p"),
        ("a.mov", "mpeg4", "yuv420p"),
        ("a.mkv", "libx264", "yuv420p"),
        ("a.mpg", "mpeg2video", "yuv420p"),
        ("a.webm", "libvpx", "yuv420p"),
        ("a.wmv", "wmv2", "yuv420p"),
    ],
)
def test_any_frame_in_any_order(tmp_path, name, codec, stored):
    pickled = pickle.dumps(read_image(write(tmp_path / name, FRAMES, codec, stored)))
    source = pickle.loads(pickled)
    assert len(pickled) < 2000
    assert (source.shape, source.n_channels, source.frame_interval) == (FRAMES.shape, 1, 0.02)
    for t in ORDER:
        assert np.abs(source.read((t,)) - FRAMES[t]).mean() < 1.5


@pytest.mark.parametrize("rate", [300, 1000, 2000, 90_000])
@pytest.mark.parametrize(("codec", "stored"), [("ffv1", "gray"), ("libx264", "yuv420p")])
def test_frames_that_share_a_time_stamp(tmp_path, codec, stored, rate):
    """Matroska counts in milliseconds."""
    source = read_image(write(tmp_path / "a.mkv", FRAMES, codec, stored, rate=rate))
    assert source.shape == FRAMES.shape
    if rate < 10_000:
        assert (source.frame_interval, source.notes) == (pytest.approx(1 / rate, rel=1e-3), ())
    else:
        assert source.frame_interval in (None, pytest.approx(1 / rate, rel=1e-3))
    for t in ORDER:
        assert np.abs(source.read((t,)) - FRAMES[t]).mean() < 1.5


@pytest.mark.parametrize("cut", [20, 30])
def test_stamps_that_start_again(tmp_path, cut):
    """Two MPEG streams, joined as bytes."""
    parts = [
        write(tmp_path / "part.mpg", part, "mpeg2video", "yuv420p").read_bytes()
        for part in (FRAMES[:cut], FRAMES[cut:])
    ]
    (path := tmp_path / "a.mpg").write_bytes(b"".join(parts))
    source = read_image(path)
    assert (source.shape, source.frame_interval) == (FRAMES.shape, 0.02)
    assert "out of order" in source.notes[0]
    for t in ORDER:
        assert np.abs(source.read((t,)) - FRAMES[t]).mean() < 1.5


@pytest.mark.parametrize(
    ("prepare", "words"),
    [
        (lambda stream: stream.set_display_rotation(90), "orientation"),
        (lambda stream: stream.set_display_rotation(0, vflip=True), "orientation"),
        (lambda stream: setattr(stream.codec_context, "sample_aspect_ratio", Fraction(2)), "of 2,"),
    ],
)
def test_a_turned_or_stretched_movie_gets_a_note(tmp_path, prepare, words):
    source = read_image(write(tmp_path / "a.mp4", FRAMES[:3], "mpeg4", "yuv420p", prepare=prepare))
    assert source.plane_shape == FRAMES.shape[1:]
    assert [words in note for note in source.notes] == [True]


@pytest.mark.parametrize("stored", ["gray16le", "rgb48le"])
def test_every_bit_is_kept(tmp_path, stored):
    shape = (3, 48, 66, 3)[: 3 + (stored == "rgb48le")]
    deep = np.random.default_rng(0).integers(0, 65536, shape, np.uint16)
    source = read_image(write(tmp_path / "a.mov", deep, "png", stored.replace("le", "be"), stored))
    assert_array_equal(source.data[(1, *[slice(None)] * (deep.ndim - 1))], deep[1])


def test_a_phantom_cine_has_the_rate_of_its_header(tmp_path):
    frames, setup = FRAMES[:4].astype("<u2") * 16, bytearray(0x2000)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, 90_000)
    table = 84 + len(setup)
    header = struct.pack("<2sHHHiIiIIII8x", b"CI", 44, 0, 1, 0, 4, 0, 4, 44, 84, table)
    bitmap = struct.pack("<IiiHHII16x", 40, 66, 48, 1, 16, 0, frames[0].nbytes)
    images = [struct.pack("<II", 8, frame.nbytes) + frame[::-1].tobytes() for frame in frames]
    offsets = struct.pack("<4q", *(table + 32 + k * len(images[0]) for k in range(4)))
    content = header + bitmap + setup + offsets + b"".join(images)
    (path := tmp_path / "a.cine").write_bytes(content)
    source = read_image(path)
    assert source.frame_interval == pytest.approx(1 / 90_000)
    assert_allclose(source.read((2,)), frames[2])
    path.write_bytes(content[:-8000])
    with pytest.raises(InputError, match=r"a\.cine"):
        read_image(path)


@pytest.mark.parametrize("share", [0.01, 0.7])
@pytest.mark.parametrize(
    ("name", "options"), [("a.avi", {}), ("a.mp4", {}), ("a.mp4", {"movflags": "faststart"})]
)
def test_a_cut_movie_is_named(tmp_path, name, options, share):
    content = write(path := tmp_path / name, FRAMES, "mpeg4", "yuv420p", **options).read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=name):
        read_image(path)


def test_many_movies_are_read_side_by_side_without_opening_them_again(tmp_path, monkeypatch):
    sources = [read_image(write(tmp_path / f"{k}.avi", FRAMES, "ffv1", "gray")) for k in range(9)]
    opened, real = [], av.open
    monkeypatch.setattr(av, "open", lambda path: opened.append(path) or real(path))
    for t, frame in enumerate(FRAMES):
        assert_array_equal([source.read((t,)) for source in sources], [frame] * 9)
    assert opened == []


def test_a_movie_is_closed_with_its_source(tmp_path, is_open):
    source = read_image(write(path := tmp_path / "a.avi", FRAMES, "ffv1", "gray"))
    assert is_open(path)
    source.close()
    assert not is_open(path)
    assert_array_equal(source.read((20,)), FRAMES[20])
    del source
    assert not is_open(path)


def test_an_unknown_codec_is_named_as_such_and_its_file_is_closed(tmp_path, is_open):
    content = write(path := tmp_path / "a.avi", FRAMES, "ffv1", "gray").read_bytes()
    path.write_bytes(content.replace(b"FFV1", b"QQQ9"))
    with pytest.raises(InputError, match="no decoder for its codec") as refused:
        read_image(path)
    assert ("damaged" in str(refused.value), is_open(path)) == (False, False)
