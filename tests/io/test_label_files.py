"""Masks and strokes mean their stored values, and tables survive a spreadsheet."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi, roiwrite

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


def test_rois(tmp_path):
    box = ImagejRoi(roitype=ROI_TYPE.RECT, left=5, top=10, right=25, bottom=40, name="cell-1")
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, left=40, top=0, right=80, bottom=40, name="cell-2")
    line = ImagejRoi(roitype=ROI_TYPE.LINE, x1=5, y1=70, x2=60, y2=70, stroke_width=5, name="gap")
    roiwrite(tmp_path / "RoiSet.zip", [box, oval, line])
    labels = read_labels(tmp_path / "RoiSet.zip", (96, 80))
    assert labels[10:40, 5:25].sum() == labels[:50, :35].sum() == 600
    assert labels[:50, 35:].sum() == pytest.approx(400 * np.pi, rel=0.02)
    assert labels[66:75, 30].tolist() == [0, 0, 2, 2, 2, 2, 2, 0, 0]
    box.tofile(tmp_path / "a.roi")
    image = np.random.default_rng(0).normal(size=(96, 80))
    assert np.count_nonzero(fs.segment(image, mask=tmp_path / "a.roi", maps=False).labels) == 600
    (tmp_path / "a.roi").write_bytes(b"Iout")
    with pytest.raises(fs.InputError, match=r"a\.roi"):
        fs.segment(image, mask=tmp_path / "a.roi")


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
    ("column", "cell"), [("area", "5,622"), ("hurst", "01.Apr"), ("area_fraction", "33%")]
)
def test_a_number_in_a_spreadsheets_format_is_refused(calibrated, tmp_path, column, cell):
    file = calibrated.save(tmp_path) / "regions.csv"
    calibrated.regions.assign(**{column: cell}).to_csv(file, sep=";", index=False)
    with pytest.raises(fs.InputError, match=f"{cell}.*{column}.*spreadsheet"):
        fs.load(tmp_path)
