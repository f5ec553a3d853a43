"""Imports point one way, and what has been released stays."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import fractalseg as fs

PACKAGE = Path(fs.__file__).parent
# A module may import from its own package and from any name before its own.
ORDER = """
errors arrays notes settings compute images synthesis preprocess solvers features measures models io
report unsupervised supervised tuning pipeline batch studies keywords api warmup gui cli __main__
""".split()  # noqa: SIM905
WINDOW_LIBRARIES = {"napari", "qtpy", "magicgui", "pyqtgraph", "psygnal", "PyQt6", "PySide6"}
NUMERICAL_LIBRARIES = {"scipy", "numba", "pywt", "skimage"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", ORDER)
def test_imports_point_one_way(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert paths
    allowed = {*ORDER[: ORDER.index(part) + 1], "__version__"}
    for path in paths:
        for library, *names in imports(path):
            assert library != "fractalseg" or names[0] in allowed, path
            assert library not in (NUMERICAL_LIBRARIES if part == "gui" else WINDOW_LIBRARIES), path


def test_no_module_is_in_an_import_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    modules = {
        path.relative_to(PACKAGE.parent).with_suffix("").parts: path
        for path in PACKAGE.rglob("*.py")
        if path.name != "__init__.py"
    }
    needs = {
        module: {key for names in imports(path) for key in (tuple(names), tuple(names[:-1]))}
        & set(modules)
        for module, path in modules.items()
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # or a CycleError
    assert order.index(("fractalseg", "errors")) < order.index(("fractalseg", "api"))


def test_every_module_has_its_place():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts == {*ORDER, "__init__"}


def test_listing_the_plugin_imports_neither_numba_nor_the_solvers():
    script = (
        "import sys, npe2, fractalseg; npe2.PluginManifest.from_distribution('napari-fractalseg');"
        "print([name for name in sys.modules if name.startswith(('numba', 'fractalseg.solvers'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
