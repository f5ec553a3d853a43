"""However a result is reached, it is that of the same document computed from nothing.

The Segment dock takes the same checks in tests/gui/test_invariance_in_the_dock.py.
"""

import shutil
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
import pytest
import tifffile
from invariance import OPENING, STEPS, Asked, assert_as_from_nothing, image_of, paint_on, sequence

import fractalseg as fs
from fractalseg.batch.folders import run_folder
from fractalseg.batch.naming import plan
from fractalseg.batch.template import Template
from fractalseg.compute.generators import last
from fractalseg.compute.workers import Workers
from fractalseg.images.marks import Marks
from fractalseg.pipeline.drafts import Description, Draft, DraftFolder
from fractalseg.pipeline.update import update, update_into

pytestmark = pytest.mark.simulation

NUMBERS = count()


class Plane:
    """A program that gives `previous` and, each time, only what it changes."""

    kind = "plane"

    def __init__(self, folder):
        self.folder, self.asked, self.image = folder, Asked(self.kind), image_of(self.kind)
        self.result = self.keep(self.begin())

    def begin(self):
        return fs.segment(self.image, **self.asked.keywords, **self.where())

    def take(self, step):
        self.asked = asked = self.asked.after(step)
        changes = {
            "rename": {"names": dict(asked.names[-1:])},
            "rescale": {"pixel_size": asked.pixel_size},
            "split": {"split": asked.split},
            "smooth": {"lam": asked.lam},
            "stroke": {"scribbles": asked.strokes},
            "erase": {"scribbles": asked.strokes},
        }
        result = self.paint() if step == "paint" else self.go_on(self.result, **changes[step])
        self.result = self.keep(result)

    def go_on(self, previous, **changes):
        return fs.segment(self.image, previous=previous, maps=False, **changes, **self.where())

    def paint(self):
        return self.go_on(replace(self.result, labels=paint_on(self.result.labels, self.asked)))

    def where(self):
        return {}

    def keep(self, result):
        return result

    def new_folder(self):
        return self.folder / str(next(NUMBERS))

    def fork(self):
        return copy(self)


class Volume(Plane):
    kind = "volume"


class Tiles(Plane):
    kind = "tiles"


class Zarr(Tiles):
    def where(self):
        return {"out": self.new_folder()}

    def paint(self):
        labels = self.result.labels[...]
        document = self.result.document.with_paint(
            Marks.of_changes(labels, paint_on(labels, self.asked))
        )
        start = partial(update, document, self.result, None, None)
        return last(update_into(self.new_folder(), start)).result

    def keep(self, result):
        assert not isinstance(result.labels, np.ndarray)
        return result


class Reloaded(Plane):
    def keep(self, result):
        self.saved = result.save(self.new_folder())
        return fs.load(self.saved)

    def paint(self):
        """In another program, such as Fiji."""
        folder = shutil.copytree(self.saved, self.new_folder())
        tifffile.imwrite(folder / "labels.tif", paint_on(self.result.labels, self.asked))
        return self.go_on(fs.load(folder))


class Drafted(Plane):
    def keep(self, result):
        about = Description(name="a", layer="", names={}, typed=(), choices={}, folder=None)
        folder = DraftFolder(self.new_folder())
        folder.write(Draft(about, result.document))
        folder.release()
        return last(update(DraftFolder(folder.path).read().document)).result


class InFolder(Plane):
    """A batch's result, which is saved in its place after each step. The batch then runs again."""

    def begin(self):
        self.out, file = self.new_folder(), self.folder / "a.tif"
        tifffile.imwrite(file, self.image)
        self.image = file
        assert self.run() == "done"
        return fs.load(self.out / "a")

    def run(self):
        template = Template(fs.Settings(maps=False), reading={"pixel_size": 0.5})
        return (
            last(run_folder(plan([self.image], self.out), self.out, template, Workers(1)))
            .outcomes[0]
            .status
        )

    def keep(self, result):
        result.save(self.out / "a", overwrite=True)
        assert self.run() == "corrected"
        result, gathered = fs.load(self.out / "a"), pd.read_csv(self.out / "regions.csv")
        assert gathered["area"].tolist() == result.regions["area"].tolist()
        return result

    def fork(self):
        fork = copy(self)
        fork.out = shutil.copytree(self.out, self.new_folder())
        return fork


ROUTES = [Plane, Volume, Tiles, Zarr, Reloaded, Drafted, InFolder]


@pytest.fixture(scope="module", params=ROUTES, ids=lambda route: route.__name__)
def route(request, tmp_path_factory):
    route = request.param(tmp_path_factory.mktemp("route"))
    for step in OPENING:
        route.take(step)
    return route


@pytest.mark.parametrize("step", STEPS)
def test_a_step_gives_what_its_document_gives_from_nothing(route, step):
    route = route.fork()
    route.take(step)
    assert_as_from_nothing(route.result, route.asked)


@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate([Plane, Plane, Volume, Zarr, Reloaded, InFolder]))
)
def test_so_does_a_random_sequence_of_steps(seed, kind, tmp_path):
    route = kind(tmp_path)
    for number, step in enumerate(sequence(seed, 9)):
        route.take(step)
        if number % 3 == 2:
            assert_as_from_nothing(route.result, route.asked)
