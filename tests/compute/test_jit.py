"""Kernels keep to what Numba's cache can see, and outlive its private options."""

import ast
import inspect
import os
import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numba
import platformdirs
import pytest
from numba.extending import is_jitted

import fractalseg
from fractalseg.compute import simd
from fractalseg.compute.jit import LINE, kernel
from fractalseg.solvers.first_order_kernels import sweep

PACKAGE = Path(fractalseg.__file__).parent
KERNEL_MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if re.search(r"^@(inlined|\w*kernel)$", path.read_text("utf-8"), re.MULTILINE)
]
WITHOUT_THE_OPTION = """
import numba.core.cpu, numpy as np
for base in numba.core.cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(base):
        del base._nrt
from fractalseg.compute.jit import inlined, scratchless_kernel

@inlined
def double(line):
    for j in range(len(line)):
        line[j] *= 2

@scratchless_kernel
def double_first(lines):
    double(lines[0])

lines = np.ones((2, 3))
double_first(lines)
print(lines.sum())
"""


def borrowed_names(module):
    """What the kernels of a module use that comes from another file of the package."""
    tree = ast.parse(inspect.getsource(module))
    imported = {
        (alias.asname or alias.name).split(".")[0]
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
        if getattr(node, "level", 0) or getattr(node, "module", alias.name).startswith("fractalseg")
    }
    compiled_or_constant = [
        statement
        for node in tree.body
        if not isinstance(node, ast.FunctionDef) or is_jitted(getattr(module, node.name))
        for statement in getattr(node, "body", [node])
    ]
    nodes = (node for statement in compiled_or_constant for node in ast.walk(statement))
    return imported & {node.id for node in nodes if isinstance(node, ast.Name)}


@pytest.mark.parametrize("name", KERNEL_MODULES)
def test_no_kernel_takes_a_constant_or_a_helper_from_another_file(name):
    module = import_module(name)
    # The vector instructions extend the compiler, and a stale copy of them means the same.
    assert borrowed_names(module) - set(vars(simd)) == set()
    assert getattr(module, "LINE", LINE) == LINE


def test_reference_counts_are_off_where_numba_allows():
    assert sweep.targetoptions["_nrt"] is False


def test_kernels_run_on_a_numba_without_that_option(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(WITHOUT_THE_OPTION)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, script], env=environment).strip() == b"9.0"


def test_numba_never_tries_a_folder_that_refuses_files(tmp_path, monkeypatch):
    """On Windows it would go on trying for hours."""
    (tmp_path / "__pycache__").touch()
    (script := tmp_path / "script.py").write_text("def one():\n    return 1\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda *_, **__: str(tmp_path / "user"))
    tried, real = [], os.makedirs
    monkeypatch.setattr(
        os, "makedirs", lambda path, **options: tried.append(Path(path)) or real(path, **options)
    )
    one = kernel(runpy.run_path(str(script))["one"])
    assert Path(one.stats.cache_path).parent == tmp_path / "user"
    assert (tmp_path / "__pycache__" in tried, numba.config.CACHE_DIR) == (False, "")
