"""The open file behind a source.

Parsing a file can take much longer than reading one of its planes, so it is kept open between
reads. Windows cannot move or delete an open file, so it is kept no longer than its source.
"""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

Opener = Callable[[Path], AbstractContextManager[Any]]

_SECONDS_BETWEEN_TASKS = 10


class Handle:
    """A file that is opened when it is needed, and again if it has changed or was closed.

    It is closed by `close`, by an error while it is in use, or when nothing refers to it any more.
    `opener` must be a module's own function or class, so that it can be sent to another process.
    """

    def __init__(self, path: Path, opener: Opener) -> None:
        self.path, self._opener = path, opener
        self._lock, self._closing = threading.RLock(), ExitStack()
        self._file: Any = None
        self._version: tuple[int, ...] | None = None
        weakref.finalize(self, self._closing.close)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Yield what the opener gives, to one thread at a time."""
        with self._lock:
            try:
                if (version := version_of(self.path)) != self._version:
                    self.close()
                    self._file = self._closing.enter_context(self._opener(self.path))
                    self._version = version
                yield self._file
            except BaseException:
                self.close()  # the traceback refers to this handle, and may be kept for long
                raise

    def close(self) -> None:
        with self._lock:
            self._file = self._version = None
            self._closing.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _receive, (self.path, self._opener)


_received: dict[tuple[Path, Opener], tuple[Handle, threading.Timer]] = {}


def _receive(path: Path, opener: Opener) -> Handle:
    """The handle for a copy of a source that another process has sent.

    A worker gets a new copy with each frame. These share one handle, which is kept for a few
    seconds after the last of them arrived, so that the file is not parsed for each frame.
    """
    key = path, opener
    if earlier := _received.get(key):
        handle, timer = earlier
        timer.cancel()
    else:
        handle = Handle(path, opener)
    timer = threading.Timer(_SECONDS_BETWEEN_TASKS, _received.pop, (key, None))
    timer.daemon = True
    _received[key] = handle, timer
    timer.start()
    return handle


def version_of(path: Path) -> tuple[int, ...]:
    """A value that changes when the file does, and in a forked process."""
    status = path.stat()
    return status.st_mtime_ns, status.st_size, status.st_ino, os.getpid()
