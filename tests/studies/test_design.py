"""Patterns that are proposed, and sheets as people save them."""

import datetime

import openpyxl
import pytest

import fractalseg as fs
from fractalseg.studies.design import read_design, read_names
from fractalseg.studies.proposing import propose_pattern


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("8_0h_1 8_24h_2 16_0h_1 con_0h_3 notes", "{condition}_{time}h_{replicate}"),
        ("Ab-150_1 Ab-150_2 Taxol10nM_1 no_drug_2", "{condition}_{replicate}"),
        ("a_w1_0h_f1 a_w2_6h_f2 b_c_w1_0h_f1", "{condition}_w{replicate}_{time}h_f{field}"),
        ("exp7_a_1_1 exp7_a_2_2 exp7_b_1_2", "exp7_{condition}_{replicate}_{field}"),
        ("drug_10_1 drug_50_2 ctrl_0_1", "{condition}_{replicate}"),
        ("wt/day1/m_1 wt/day3/m_2 ko/day1/m_1", "{condition}/day{time}/m_{replicate}"),
        ("ctrl1 ctrl2 drug1 drug2", "{condition}{replicate}"),
        ("ctrl-1-30min ctrl-2-1h drug-1-30min", "{condition}-{replicate}-{time}"),
        ("ctrl_w1_#h ctrl_w2_#h drug_w1_#h", "{condition}_w{replicate}_{time}h"),
        ("V_B2_1_00d00h00m V_B2_2_00d06h00m V_C3_1_00d00h00m", "V_{well}_{field}_{time}"),
        ("a_1_2024-01-29 a_2_2024-01-30 b_1_2024-01-29", "{condition}_{replicate}_{time}"),
        ("1_1 1_2 2_1 2_2", "{condition}_{replicate}"),
        ("ctrl_w1_0h ctrl_w2_6h", "{condition}_w{replicate}_{time}h"),
        ("alone", None),
        ("", None),
    ],
)
def test_the_proposed_pattern(names, pattern):
    assert propose_pattern([f"{name}.tif" for name in names.split()]) == pattern


def test_the_preview_shows_what_is_unmatched_or_doubled():
    table = read_names(
        ["a_01_6h.tif", "old/a_1_6h.png", "x.tif"], "{condition}_{replicate}_{time}h"
    )
    assert table.to_numpy().tolist() == [
        ["a_01_6h.tif", "a", "1", "6h", "", ""],
        ["old/a_1_6h.png", "a", "1", "6h", "", "the same place as a_01_6h.tif"],
        ["x.tif", "", "", "", "", "no match with the pattern"],
    ]


@pytest.fixture
def sheet(tmp_path):
    def sheet(text, encoding="utf-8"):
        (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
        return tmp_path / "sheet.csv"

    return sheet


def read(names, sheet, pattern=None):
    table = read_names(names, pattern, sheet)
    return table[["condition", "replicate", "time", "problem"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("image,condition,replicate,time\na.tif,5 µM,1,0.5h\nx/b.tif,NA,2,24 h", "utf-8-sig"),
        (
            "sep=;\r\nPlate 1;;;\r\n\r\nFile name;Treatment;Rep;Time (h)\r\nA;5 µM ;1,0;0,5\r\n"
            ";;;\r\nC:\\data\\x\\b.tif;NA;02;24\r\n",
            "cp1252",
        ),
        ("Hours\tGroup\tImage\tReplicate\r0:30:00\t5\xa0µM\ta\t1\r24\tNA\tb\t2\r", "utf-16"),
        (
            "image,label,name,condition,replicate,time_h\na.tif,1,cells,5 µM,1,.5\na.tif,2,gap,,,\n"
            "b.tif,1,cells,NA,2,24\nb.tif,2,gap,NA,2,24",
            "utf-8",
        ),
    ],
)
def test_a_sheet_of_images(sheet, text, encoding):
    assert read(["a.tif", "x/b.tif", "c.tif"], sheet(text, encoding)) == [
        ["5 µM", "1", "0.5h", ""],
        ["NA", "2", "24h", ""],
        ["", "", "", "no row in the sheet"],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Well,Name,Condition\nb2,x,drug 10 nM\nC-03,y,ctrl",
        "well,treatment,dose（nM）\nB02,drug,10.0\nC3,ｃｔｒｌ,n/a",
        "My plate\n,1,2,3\nA,,,\nB,,drug 10 nM,\nC,,,ctrl",
    ],
)
def test_a_sheet_of_wells(sheet, text):
    names = ["p_B02_0h_f1.tif", "p_B02_6h_f1.tif", "r03c03_0h.tif", "B02_C03.tif"]
    *placed, unclear = read(names, sheet(text))
    assert placed == [
        ["drug 10 nM", "B02", "0h", ""],
        ["drug 10 nM", "B02", "6h", ""],
        ["ctrl", "C03", "0h", ""],
    ]
    assert "several parts that may be a well" in unclear[-1]


def test_plates_and_wells_of_one_replicate(sheet):
    path = sheet("plate,well,condition,replicate\n1,A1,x,1\n1,A2,x,1\n2,A1,y,1\n2,A2,y,2")
    design = read_design(["p1/A1", "p1/A2", "p2/A1"], "p{plate}/{well}", path)
    assert [place[:2] for place in design.places] == [("x", "1"), ("x", "1"), ("y", "1")]
    assert design.places[0].field != design.places[1].field
    assert design.notes == ["Missing: the sheet lists A2, with no result."]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Remarks"])
    page = book.create_sheet()
    page.append(["Image", "Condition", "Replicate", "Time", "Exclude"])
    page.append([7, 0.05, 1.0, datetime.timedelta(hours=36), "no"])
    page.append(["b", None, 2, datetime.time(1, 30), "a bubble"])
    page["B2"].number_format = "0%"
    page.merge_cells("B2:B3")
    book.save(tmp_path / "plate.xlsx")
    assert read(["007.tif", "b.tif"], tmp_path / "plate.xlsx") == [
        ["5%", "1", "36h", ""],
        ["5%", "2", "1.5h", "excluded in the sheet: a bubble"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("image,drug\na,x", "no header"),
        ("image,condition", "no rows"),
        ("image,condition\na,x\na,y", "“x” in line 2, and “y” in line 3"),
        ("image,condition,condition\na,x,y", "two columns"),
        ("image,condition\na,#REF!", "Line 2 .* #REF!"),
        ("image,condition\na,0,5 mM", "Line 2 .* more cells"),
        ("image;condition;time\na;x;1,440", "Line 2 .* two ways"),
        ("image;condition;time\na;x;1.440", "Type 1440 or 1.44"),
        ("image,condition,time\na,x,1:30", "hours or minutes"),
        ("PK\x03\x04 cut short", "damaged"),
    ],
)
def test_a_sheet_that_cannot_be_trusted_is_refused(sheet, text, message):
    with pytest.raises(fs.InputError, match=message):
        read_names(["a.tif"], sheet=sheet(text))


def test_assumptions_and_near_misses_are_noted(sheet):
    design = read_design(["a", "b"], None, sheet("image,condition,line\na,Ctrl,x\nb,ctrl,y"))
    assert [place.replicate for place in design.places] == ["a", "b"]
    for words in ("not used: line", "each image counts as one", "“Ctrl” and “ctrl”"):
        assert words in " ".join(design.notes)
