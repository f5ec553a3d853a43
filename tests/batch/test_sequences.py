"""Which files are the frames of which time-lapse, and at what times."""

import numpy as np
import pytest
import tifffile

import fractalseg as fs
from fractalseg.batch import naming
from fractalseg.batch.naming import plan
from fractalseg.batch.patterns import Pattern
from fractalseg.io.reading import open_image

HOUR, DAY = 3600, 86400


@pytest.fixture
def write(tmp_path):
    """Write a file for each name, whose pixels hold its position among the names."""

    def write(names):
        files = [tmp_path / "in" / f"{name}.tif" for name in names.split()]
        for number, file in enumerate(files):
            file.parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(file, np.full((16, 16), number, np.uint8))
        return files

    return write


@pytest.fixture
def planned(write, tmp_path):
    def planned(names, **options):
        write(names)
        entries = plan([tmp_path / "in"], tmp_path / "out", **options)
        return {entry.name: [file.stem for file in entry.files] for entry in entries}

    return planned


def doubts(source):
    return " ".join(note for note in source.notes if getattr(note, "kind", None) == "doubt")


@pytest.mark.parametrize(
    ("names", "seconds"),
    [
        ("w_0h w_6h w_12h w_48h", [0, 6 * HOUR, 12 * HOUR, 48 * HOUR]),
        ("w_24hr w_48hr w_72hr", [DAY, 2 * DAY, 3 * DAY]),
        ("w_30min w_1h w_1.5h w_2h15m", [1800, HOUR, 5400, 8100]),
        ("A1_00d06h00m A1_00d18h30m A1_01d00h00m", [6 * HOUR, 18.5 * HOUR, DAY]),
        ("w_-1h w_0,5h w_2h", [-HOUR, 1800, 2 * HOUR]),
        ("day2/w day10/w", [2 * DAY, 10 * DAY]),
        ("w_30-01-2024 w_31-01-2024 w_02-02-2024", [0, DAY, 3 * DAY]),
        ("w_12-31-2023 w_01-01-2024", [0, DAY]),
        ("20240131_230000 20240201_010000", [0, 2 * HOUR]),
        ("B2_2024y01m31d_23h00m B2_2024y02m01d_00h30m", [0, 1.5 * HOUR]),
    ],
)
def test_names_give_the_order_and_the_times(write, names, seconds):
    source = open_image(sorted(write(names)))
    frames = range(len(seconds))
    assert [source.read((frame,))[0, 0] for frame in frames] == list(frames)
    assert [source.clock.at(frame) for frame in frames] == seconds
    assert not doubts(source)


@pytest.mark.parametrize(
    "names",
    [
        "t1 t2 t3",
        "w1s1 w2s1 w3s1",
        "A01f00d0 A01f01d0 A01f02d0",
        "2024-01-29_0001 2024-01-29_0002 2024-01-29_0003",
        "20240129_000001 20240129_000002 20240129_000003",
        "24h_t1 24h_t2 24h_t3",
        "img7_t1 img8_t2 img9_t3",
    ],
)
def test_counters_are_not_times(write, names):
    source = open_image(write(names))
    assert (source.clock, doubts(source)) == (None, "")


@pytest.mark.parametrize(
    ("names", "options", "warning"),
    [
        ("w_01-02-2024 w_02-02-2024 w_03-02-2024", {}, "with the day first"),
        ("w_02-01-2024 w_02-02-2024 w_02-03-2024", {}, "with the month first"),
        ("w_0h w_6h w_24h", {"frame_interval": 6 * HOUR}, "names state other times"),
        ("w_0 w_6 w_12 w_48", {}, "jump from w_12.tif"),
        ("2_1 2_2 3_1 3_2", {}, "Several numbers vary"),
        ("A1_0h A1_6h B1_0h B1_6h", {}, "Several numbers vary"),
    ],
)
def test_ambiguous_names_get_a_warning(write, names, options, warning):
    assert warning in doubts(open_image(write(names), **options))


def test_an_interval_that_agrees_with_the_names_gets_no_warning(write):
    assert not doubts(open_image(write("w_0h w_6h w_12h"), frame_interval=6 * HOUR))


def test_numbered_wells_are_time_lapses_of_their_own(planned):
    assert planned(
        "B02_t1 B02_t2 B03_t1 B03_t2 c_0h_1 c_6h_1 c_0h_2 c_6h_2", as_sequences=True
    ) == {
        "B02_t#.tif": ["B02_t1", "B02_t2"],
        "B03_t#.tif": ["B03_t1", "B03_t2"],
        "c_#h_1.tif": ["c_0h_1", "c_6h_1"],
        "c_#h_2.tif": ["c_0h_2", "c_6h_2"],
    }


def test_a_time_lapse_is_named_by_its_time_unless_it_has_an_earlier_name(planned, monkeypatch):
    assert list(planned("c_0h_1 c_6h_1", as_sequences=True)) == ["c_#h_1.tif"]
    origins = {"c_0h_#": {"image": "c_0h_#.tif"}}
    monkeypatch.setattr(naming, "origin_of", lambda folder: origins.get(folder.name, {}))
    assert list(planned("c_0h_1 c_6h_1", as_sequences=True)) == ["c_0h_#.tif"]


def test_a_pattern_says_which_number_is_time(planned):
    told = []
    names = "p/2_1 p/10_1 p/2_2 p/10_2 q/2_1 q/10_1 mask"
    assert planned(names, pattern="{time}_{well}", tell=told.append) == {
        "mask.tif": [],
        "p/#_1.tif": ["2_1", "10_1"],
        "p/#_2.tif": ["2_2", "10_2"],
        "q/#_1.tif": ["2_1", "10_1"],
    }
    assert told == ["mask.tif does not match the pattern, so it is segmented alone."]


def test_the_time_may_be_a_folder(planned):
    assert planned("0h/A1 6h/A1", pattern="{time}h/{well}") == {"#h/A1.tif": ["A1", "A1"]}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("*_t{time}", "reads B02_t1.tif and B03_t1.tif as the same frame"),
        ("{well}_*", "needs {time}"),
        ("{well}-{time}", "matches no name"),
        ("{well}_t{hour}", "{hour}, which is not known"),
        ("{well}_t{time", "brace"),
        ("well_time", "no field"),
        ("{time}_{time}", "twice"),
    ],
)
def test_a_pattern_that_cannot_work_is_refused(planned, pattern, message):
    with pytest.raises(fs.InputError, match=message):
        planned("B02_t1 B02_t2 B03_t1", pattern=pattern)


@pytest.mark.parametrize(
    ("pattern", "name", "fields"),
    [
        ("{condition}_w{replicate}_{time}h", "a_wt_w2_0.5h.ome.TIF", ["a_wt", "2", "0.5h"]),
        ("{condition}{replicate}.png", "ctrl12.png", ["ctrl", "12"]),
        (r"{condition}\day{time}", "plate/Taxol (5+1)/Day3.tif", ["Taxol (5+1)", "Day3"]),
        ("{condition}/{condition}_{time}", "wt/10nM_-1,5h.jpg", ["wt 10nM", "-1,5h"]),
        ("{condition} | {well}", "drug.lif | B2", ["drug", "B2"]),
        ("*_{well}_s{field}_*", "exp_1_B02_s3_w1.dv", ["B02", "3"]),
        ("{condition}_{replicate}", "ctrl_1 - Copy.png", None),
    ],
)
def test_what_a_pattern_reads(pattern, name, fields):
    parts = Pattern(pattern).read(name)
    assert (parts and list(parts.fields.values())) == fields


def test_only_thumbnails_of_other_images_are_skipped(planned):
    told, first, second = [], *(f"{k * 8}-AAAA-BBBB-CCCC-{k * 12}" for k in "1F")
    names = f"A01 A01_Thumb A02_w1{first} A02_w1_thumb{second} left_thumb left_index"
    kept = planned(names, tell=told.append)
    assert set(kept) == {"A01.tif", f"A02_w1{first}.tif", "left_thumb.tif", "left_index.tif"}
    assert told == ["Thumbnails are skipped: A01_Thumb.tif, and 2 in all."]
