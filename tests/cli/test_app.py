import io
import sys
import tomllib
from pathlib import Path

import pytest

from fractalseg.cli import main

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(("chosen", "written"), [("", "Ĥ≈.tif".encode()), ("cp1252", b"??.tif")])
def test_redirected_output_is_utf_8_unless_the_user_says_otherwise(
    tmp_path, monkeypatch, chosen, written
):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr(sys, "stderr", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit):
        main(["segment", str(tmp_path / "Ĥ≈.tif"), "-o", str(tmp_path / "out")])
    stream.flush()
    assert written in stream.buffer.getvalue()


def test_the_command_and_the_citation_give_the_version_of_the_project(run):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert run("--version").out.strip() == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
