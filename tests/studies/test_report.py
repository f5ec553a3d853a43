"""The saved figure, tables and page."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import fractalseg as fs
from fractalseg.cli import main
from fractalseg.io.review_marks import accept, exclude
from fractalseg.studies.comparing import compare_conditions
from fractalseg.studies.figure import choose_layout, draw_figure
from fractalseg.studies.sample import PATTERN

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
MARKUP, FORMULA = "<img src=x>&lt;", "=$x_{1$"
REASON = "</figcaption><script>document.title='ran'</script>"


@pytest.fixture(scope="module")
def saved(template, tmp_path_factory):
    """A study whose names look like markup, a formula and mathtext."""
    root = tmp_path_factory.mktemp("report")
    regions = pd.read_csv(template / "regions.csv")
    names = [f"{letter}{number}" for letter in "ab" for number in (1, 2, 3)]
    for index, name in enumerate(names):
        shutil.copytree(template, root / "results" / name)
        table = regions.assign(area_fraction=[1 - index / 10, index / 10])
        table.to_csv(root / "results" / name / "regions.csv", index=False)
    conditions = [MARKUP] * 3 + [FORMULA] * 3
    pd.DataFrame({"image": names, "condition": conditions}).to_csv(root / "sheet.csv", index=False)
    accept(root / "results/a1")
    exclude(root / "results/b3", REASON)
    study = fs.study(root / "results", sheet=root / "sheet.csv", label="wound", control=MARKUP)
    return study, study.save(root / "study")


def test_names_stay_text_in_the_tables_and_the_figure(saved):
    study, folder = saved
    table = pd.read_csv(folder / "conditions.csv")
    assert table["condition"].tolist() == [MARKUP, f"'{FORMULA}"]
    assert_allclose(table.loc[:, "time":"p"], study.conditions.loc[:, "time":"p"])
    texts = {text.text for text in ElementTree.parse(folder / "figure.svg").iterfind(".//{*}text")}
    assert texts >= {MARKUP, FORMULA, "Fraction of wound"}
    with Image.open(folder / "figure.png") as picture:
        assert round(picture.info["dpi"][0]) == 300


def test_the_page_says_what_was_done_and_needs_no_other_file(saved):
    page = (saved[1] / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert MARKUP not in page
    assert set(re.findall(r'(?:src|href)="(data:|#|.)', page)) == {"data:", "#"}
    text = " ".join(html.unescape(page).split())
    for words in (REASON, "Accepted: 1", "Never looked at: 4", fs.__version__, "1910.05246"):
        assert words in text
    assert "maps = False" in text
    assert "do not cover errors of segmentation" in text


def test_an_earlier_study_is_replaced_only_if_asked(saved):
    study, folder = saved
    with pytest.raises(fs.InputError, match="already holds"):
        study.save(folder)
    figure = (folder / "figure.svg").read_bytes()
    (folder / "mine.txt").write_text("kept")
    study.save(folder, overwrite=True)
    assert (folder / "figure.svg").read_bytes() == figure
    assert len(list(folder.iterdir())) == 6


@pytest.mark.skipif(BROWSER is None, reason="Chromium or Chrome is not installed")
def test_the_page_in_a_browser(saved, tmp_path):
    """The report forbids scripts, so a page around it looks at what the browser made of it."""
    shutil.copy(saved[1] / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text("""<meta charset="utf-8"><pre></pre>
        <iframe src="report.html" width="1000" onload="
          const page = this.contentDocument;
          document.querySelector('pre').textContent = JSON.stringify({
            title: page.title,
            drawn: [...page.images].map(image => image.naturalWidth > 0 && image.width > 0),
            headings: [...page.querySelectorAll('h3')].map(heading => heading.textContent),
            text: page.body.innerText,
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
          })"></iframe>""")
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update
        --allow-file-access-from-files --dump-dom"""
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    command.append((tmp_path / "probe.html").as_uri())
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom, re.S)[1]))
    assert seen["title"] == "Fraction of wound: results"
    assert seen["drawn"] == [True] * 7
    assert seen["headings"][1:] == [MARKUP, FORMULA]
    assert REASON in seen["text"]
    assert seen["overflow"] == 0


@pytest.mark.parametrize(
    ("conditions", "times", "layout"),
    [(2, 1, "columns"), (2, 3, "lines"), (6, 2, "columns"), (2, 9, "bands")],
)
def test_every_replicate_is_a_point(saved, conditions, times, layout):
    names = [f"_{number}" for number in range(conditions)]
    index = pd.MultiIndex.from_product([names, range(3), range(times)])
    replicates = index.to_frame(index=False, name=["condition", "replicate", "time"])
    replicates["value"] = replicates.index**0.5
    table, _ = compare_conditions(replicates, None)
    study = replace(saved[0], replicates=replicates, conditions=table, control=None)
    figure = draw_figure(study)
    dots = [line for axes in figure.axes for line in axes.lines if line.get_linestyle() == "None"]
    assert choose_layout(study) == layout
    assert sorted(y for line in dots for y in line.get_ydata()) == replicates["value"].tolist()
    assert len({(line.get_color(), line.get_marker()) for line in dots}) == conditions
    for legend in figure.legends:
        assert [text.get_text() for text in legend.get_texts()] == ["_0", "_1"]


def test_the_job_of_the_manual_finds_the_effect_in_the_sample(tmp_path, monkeypatch, capsys):
    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        assert stopped.value.code == 0, line
        return capsys.readouterr().out

    manual = (Path(__file__).parents[2] / "docs/jobs.md").read_text("utf-8")
    synthesize, segment, study = re.findall(r"^ {7}fractalseg (.*)", manual, re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    run(synthesize)
    # Joining the frames tries one pattern on both commands, and starts no worker processes.
    run(f"{segment} --pattern {PATTERN}")
    assert PATTERN in run("study results --preview")
    assert "report.html" in run(study)
    found = pd.read_csv("results/study/replicates.csv")
    both = found.merge(pd.read_csv("plate/truth.csv"), on=["condition", "replicate", "time"])
    assert len(both) == 27
    assert_allclose(both["value"], both["closure"], atol=4)
    last = pd.read_csv("results/study/conditions.csv").query("time == 24").set_index("condition")
    assert last["p"]["high"] < 0.01
    assert Path("results/study/report.html").read_text("utf-8").count("image/jpeg") == 27
