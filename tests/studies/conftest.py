import shutil

import pandas as pd
import pytest

import fractalseg as fs


@pytest.fixture(scope="session")
def small():
    """A small image of two textures."""
    return fs.synthesize((96, 96), (0.2, 0.8), (9, 1), seed=2)[0]


@pytest.fixture(scope="session")
def plain(small):
    return fs.segment(small, maps=False, names={1: "cells", 2: "wound"})


@pytest.fixture(scope="session")
def template(plain, tmp_path_factory):
    return plain.save(tmp_path_factory.mktemp("template") / "result")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results"


@pytest.fixture
def write(template, out):
    """Write results in which the wound has a given fraction, without segmenting anything."""
    regions = pd.read_csv(template / "regions.csv")
    total = regions["area"].sum()

    def write(fractions):
        for name, fraction in fractions.items():
            shutil.copytree(template, out / name)
            shares = pd.Series([1 - fraction, fraction])
            table = regions.assign(area_fraction=shares, area=(total * shares).round().astype(int))
            table[table["area"] > 0].to_csv(out / name / "regions.csv", index=False)
        return out

    return write
