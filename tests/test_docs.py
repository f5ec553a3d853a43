"""The examples of the manual and the docstrings run, and the manual's links lead somewhere."""

import doctest
import inspect
import re
import shlex
from operator import attrgetter
from pathlib import Path

import pytest

import fractalseg as fs
from fractalseg.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
METHODS = [
    *("Model.load", "Model.save", "Result.checked", "Result.save"),
    *("Settings.paper", "Settings.replace"),
]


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


def test_every_setting_is_in_the_manual_and_in_the_docstring():
    for name in fs.Settings.model_fields:
        assert f"| `{name}` |" in PAGES[ROOT / "docs" / "settings.md"]
        assert f"\n{name} : " in fs.Settings.__doc__


@pytest.mark.parametrize("name", [*fs.__all__, *METHODS])
def test_a_public_name_is_described_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = attrgetter(name)(fs)
    text = inspect.getdoc(public)
    assert f"::: fractalseg.{name.partition('.')[0]}\n" in PAGES[ROOT / "docs" / "api.md"]
    assert re.search(r"^(Parameters|Attributes)\n-", text, re.MULTILINE)
    if inspect.isroutine(public):
        assert "Returns\n-" in text
        listed = re.findall(
            r"^[\w*, ]+", text.split("Parameters")[1].split("Returns")[0], re.MULTILINE
        )
        described = set(re.findall(r"\w+", " ".join(line for line in listed if line[0] != " ")))
        if "options" not in described:
            assert (
                set(inspect.signature(public).parameters) - {"self", *fs.Settings.model_fields}
                <= described
            )
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


def test_the_tour_names_files_that_exist():
    tour = PAGES[ROOT / "docs" / "architecture.md"]
    named = re.findall(r"`((?:\w+/)+\w+\.py)`", tour)
    assert len(named) > 30
    assert not [
        name
        for name in named
        if not ((ROOT / "src/fractalseg" / name).exists() or (ROOT / name).exists())
    ]
