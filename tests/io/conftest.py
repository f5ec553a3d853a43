import os

import psutil
import pytest


@pytest.fixture
def is_open():
    """Whether this process holds a file open."""

    def is_open(path):
        if os.name != "nt":
            return str(path.resolve()) in {file.path for file in psutil.Process().open_files()}
        try:
            path.rename(path.with_name("moved")).rename(path)
        except PermissionError:
            return True
        return False

    return is_open
