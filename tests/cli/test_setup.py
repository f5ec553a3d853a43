"""scripts/setup and the demo say what they cannot do, and wait for a busy apt."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="apt and X11")

SETUP = Path(__file__).parents[2] / "scripts" / "setup"
# Busy for the first BUSY_CALLS calls.
APT = """echo "$*" >>calls
[ "$(wc -l <calls)" -gt "$BUSY_CALLS" ] && exit 0
echo "E: Could not get lock /var/lib/dpkg/lock-frontend" >&2
exit 100"""


def set_up(root, *flags, python="", **variables):
    """Run it in a checkout of its own, where Qt's libraries are missing."""
    commands = {"bin/apt-get": APT, "bin/id": "echo 0", "bin/ldconfig": "", "bin/sleep": ""}
    for name, body in {**commands, ".venv/bin/python": python}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"#!/bin/sh\n{body}\n")
        (root / name).chmod(0o755)
    (root / "pyproject.toml").touch()
    (root / "scripts").mkdir(exist_ok=True)
    environment = {"PATH": f"{root / 'bin'}:{os.environ['PATH']}", **variables}
    command = [shutil.copy(SETUP, root / "scripts"), *flags]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_a_busy_apt_is_waited_for(tmp_path):
    ran = set_up(tmp_path, BUSY_CALLS="3")
    assert (ran.returncode, ran.stderr.count("apt is busy")) == (0, 1)
    assert "libxcb-cursor0" in (tmp_path / "calls").read_text().splitlines()[-1]


@pytest.mark.parametrize(("flags", "status"), [((), 1), (("--optional-gui",), 0)])
def test_libraries_that_could_not_be_installed_are_named(tmp_path, flags, status):
    ran = set_up(tmp_path, *flags, BUSY_CALLS="99", APT_PATIENCE="0")
    assert ran.returncode == status
    assert "Could not get lock" in ran.stderr
    assert "libxcb-cursor.so.0" in ran.stderr


def test_an_extra_that_cannot_be_had_is_named_and_left_out(tmp_path):
    pip = 'case "$*" in *czi*) exit 1 ;; *--editable*) echo "$*" >>installed ;; esac'
    ran = set_up(tmp_path, python=pip, BUSY_CALLS="0")
    assert (ran.returncode, ran.stderr.count("without the extra")) == (0, 1)
    assert "without the extra czi" in ran.stderr
    installed = (tmp_path / "installed").read_text()
    assert all(f"[{extra}]" in installed for extra in ("test", "pyqt6", "movies", "pretrained"))


def test_a_python_that_does_not_run_is_not_replaced_by_another(tmp_path):
    ran = set_up(tmp_path, BUSY_CALLS="0", PYTHON="python2.0")
    assert (ran.returncode, "PYTHON is python2.0" in ran.stderr) == (1, True)


def test_the_demo_runs_in_the_terminal_if_qt_cannot_start(run, monkeypatch):
    pytest.importorskip("PyQt6")
    monkeypatch.setenv("DISPLAY", os.environ.get("DISPLAY", "none"))
    monkeypatch.setenv("QT_QPA_PLATFORM", "missing")
    ran = run("demo")
    assert (ran.status, "Qt cannot open a window" in ran.out) == (0, True)
    assert Path("demo-output/mixture/labels.tif").exists()
