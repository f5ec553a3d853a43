"""The docks, as the manifest names them.

The numerical modules take seconds to import, so that is done on a thread while the window draws.
"""

import sys
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import import_module
from typing import Any

from qtpy.QtCore import QCoreApplication, QEventLoop

_NUMERICAL_MODULES = ("fractalseg.api", "dask.array", "fractalseg.batch.folders")
_DOCK_MODULES = {
    "SegmentDock": "segment.dock",
    "SynthesizeDock": "synthesize_dock",
    "MixDock": "mix_dock",
    "TuneDock": "tune_dock",
    "BatchDock": "batch.dock",
}


def __getattr__(name: str) -> Any:
    if name not in _DOCK_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with ThreadPoolExecutor(1) as pool:
        importing = [
            pool.submit(import_module, m) for m in _NUMERICAL_MODULES if m not in sys.modules
        ]
        while wait(importing, timeout=0.02).not_done:
            _draw()
    for module in (
        "pyqtgraph",
        f"fractalseg.gui.{_DOCK_MODULES[name]}",
    ):  # Qt belongs to this thread
        if module not in sys.modules:
            import_module(module)
            _draw()
    return getattr(sys.modules[module], name)


def _draw() -> None:
    QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
