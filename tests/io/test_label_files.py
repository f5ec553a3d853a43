"""Masks and strokes mean their stored values, and tables survive a spreadsheet."""

import re

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from PIL import Image

import fractalseg as fs
from fractalseg.io.annotations import read_labels

ROWS, COLUMNS = np.mgrid[:96, :80]
LABELS = np.uint8((COLUMNS < 50) * (1 + (ROWS > 30)))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_a_palette_changes_no_label(tmp_path, name):
    picture = Image.fromarray(LABELS).convert("P")
    picture.putpalette([255, 255, 255, 255, 255, 0, 0, 0, 255])
    picture.save(tmp_path / name)
    assert_array_equal(read_labels(tmp_path / name), LABELS)


def test_an_inverting_lookup_table_changes_no_label(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", LABELS, photometric="miniswhite")
    assert_array_equal(read_labels(tmp_path / "a.tif"), LABELS)


def test_a_jpeg_is_cut_at_half_height(tmp_path):
    disc = np.hypot(ROWS - 45, COLUMNS - 40) < 30
    Image.fromarray(np.uint8(200 * disc)).save(tmp_path / "a.jpg")
    assert_array_equal(read_labels(tmp_path / "a.jpg"), disc)
    Image.fromarray(120 * LABELS).save(tmp_path / "a.jpg")
    with pytest.raises(fs.InputError, match="more than two levels"):
        read_labels(tmp_path / "a.jpg")


@pytest.fixture(scope="module")
def calibrated(image):
    return fs.segment(image, pixel_size=0.5, names={1: "é;1,5"}, maps=False)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(("sep", "decimal"), [(";", ","), ("\t", "."), (",", ",")])
def test_a_table_that_a_spreadsheet_has_saved(calibrated, tmp_path, encoding, sep, decimal):
    table = calibrated.regions.assign(note="")
    file = calibrated.save(tmp_path) / "regions.csv"
    spelt = table.assign(power_law=table["power_law"].map({True: "WAHR", False: "FALSCH"}))
    spelt.to_csv(file, sep=sep, decimal=decimal, encoding=encoding, index=False)
    assert_frame_equal(fs.load(tmp_path).regions, table, check_dtype=False)


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("area", "5,622"),
        ("calibrated_area", "5,622"),
        ("hurst", "01.Apr"),
        ("area_fraction", "33%"),
    ],
)
def test_a_number_in_a_spreadsheets_format_is_refused(calibrated, tmp_path, column, cell):
    file = calibrated.save(tmp_path) / "regions.csv"
    calibrated.regions.assign(**{column: cell}).to_csv(file, sep=";", index=False)
    with pytest.raises(fs.InputError, match=f"{cell}.*{column}.*spreadsheet"):
        fs.load(tmp_path)


@pytest.mark.parametrize("mark", ",.")
def test_three_decimals_are_no_thousands_where_the_mark_is_the_tables_own(
    calibrated, tmp_path, mark
):
    file = calibrated.save(tmp_path) / "regions.csv"
    calibrated.regions.assign(calibrated_area=5.622).to_csv(
        file, sep=";", decimal=mark, index=False
    )
    assert set(fs.load(tmp_path).regions["calibrated_area"]) == {5.622}


RESPELT = {
    "padded": lambda head, body: (head + body).replace(",", " , "),
    "upper case": lambda head, body: head.upper() + body,
    "words": lambda head, body: (
        re.sub(r"\w+_\w+", lambda m: m[0].replace("_", " ").title(), head) + body
    ),
    "title and blank rows": lambda head, body: f"Plate 3, by label\n\n{head},,\n{body}\n",
    "trailing commas": lambda head, body: (head + body).replace("\n", ",\n"),
    "R": lambda head, body: (
        head + re.sub(r"(?<=\d),,(?=\d)", ",NA,", body).replace("1,", "1.0,", 1)
    ),
}


@pytest.mark.parametrize("form", RESPELT)
def test_a_table_in_another_spelling(calibrated, tmp_path, form):
    table = calibrated.regions.assign(note="x", name="a b", r_squared=np.nan)
    head, body = table.to_csv(index=False, lineterminator="\n").split("\n", 1)
    (calibrated.save(tmp_path) / "regions.csv").write_text(
        RESPELT[form](head + "\n", body), "utf-8"
    )
    loaded = fs.load(tmp_path).regions
    assert_frame_equal(loaded, table, check_dtype=False)
    assert loaded["label"].dtype.kind == "i"


@pytest.mark.parametrize("text", ["", "label,area\n", "label,area\n1,5,3\n", "label,Label\n1,2\n"])
def test_a_table_that_cannot_be_trusted_is_refused(calibrated, tmp_path, text):
    (calibrated.save(tmp_path) / "regions.csv").write_text(text)
    with pytest.raises(fs.InputError, match=r"regions\.csv is missing or damaged"):
        fs.load(tmp_path)
