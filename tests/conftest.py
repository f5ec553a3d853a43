import pytest
from hypothesis import settings

import fractalseg as fs

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def field():
    """Two clearly different textures, and their truth. Read-only, since tests share it."""
    arrays = fs.synthesize((256, 288), hurst=(0.3, 0.7), variance=1, seed=1)
    for array in arrays:
        array.flags.writeable = False
    return arrays


@pytest.fixture(scope="session")
def image(field):
    return field[0]


@pytest.fixture(scope="session")
def truth(field):
    return field[1]


@pytest.fixture(scope="session")
def clean(image):
    """The default result on `image`."""
    return fs.segment(image)
