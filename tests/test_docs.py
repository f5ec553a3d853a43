"""The manual's examples run, its links lead somewhere, and its list of settings is whole."""

import re
import shlex
from pathlib import Path

import pytest

import fractalseg as fs
from fractalseg.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def pages_with(pattern):
    found = {
        page: re.findall(pattern, text, re.DOTALL | re.MULTILINE) for page, text in PAGES.items()
    }
    return [pytest.param(page, parts, id=page.name) for page, parts in found.items() if parts]


@pytest.mark.parametrize(("page", "blocks"), pages_with(r"```python\n(.*?)```"))
def test_python_examples(page, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile("\n".join(blocks), page, "exec"), names)
    assert fs.score(names["result"].labels, names["truth"]) > 0.95


@pytest.mark.parametrize(("page", "lines"), pages_with(r"^fractalseg ([^\n]*)"))
def test_shell_examples(page, lines, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in lines:
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line, comments=True))
        assert stopped.value.code == 0, line


@pytest.mark.parametrize(("page", "links"), pages_with(r"\]\((?!http)([^)]*)\)"))
def test_links(page, links):
    for path, _, anchor in (link.partition("#") for link in links):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs


def test_every_setting_and_public_name_is_in_the_manual():
    for name in fs.Settings.model_fields:
        assert f"| `{name}` |" in PAGES[ROOT / "docs" / "settings.md"]
    for name in fs.__all__:
        assert f"fs.{name}" in PAGES[ROOT / "docs" / "api.md"]


def test_the_tour_names_files_that_exist():
    tour = PAGES[ROOT / "docs" / "architecture.md"]
    named = re.findall(r"`((?:\w+/)+\w+\.py)`", tour)
    assert len(named) > 30
    assert not [
        name
        for name in named
        if not ((ROOT / "src/fractalseg" / name).exists() or (ROOT / name).exists())
    ]
