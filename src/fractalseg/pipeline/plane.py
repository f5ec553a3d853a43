"""One plane, from pixels to a result, as a generator of steps."""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import Floats, Labels
from fractalseg.compute.generators import reporting
from fractalseg.features.filters import interpolate
from fractalseg.io.overview import thumbnail
from fractalseg.measures.statistics import Tables, tabulate
from fractalseg.models.lighting import Extent
from fractalseg.models.model import Model
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.labelling import Labeller
from fractalseg.pipeline.prepared import Prepared
from fractalseg.pipeline.result import Result, Step
from fractalseg.settings import Settings
from fractalseg.solvers.cascade import Cascade
from fractalseg.solvers.driver import Progress

# How far along a typical run is when each stage begins.
_TEXTURES, _MAPS, _REGIONS = 0.1, 0.45, 0.85


class Labelled(NamedTuple):
    """A plane's maps and labels, before its regions are measured."""

    maps: Floats
    labels: Labels
    model: Model  # in this plane's contrast and light
    progress: Progress


class Analysis:
    """Runs the pipeline on one plane, again and again if asked.

    The leaders, the textures and the last solution are kept, so a run with another λ or α is quick.
    A run may be abandoned at any step. A tile gives its `extent` in the image.
    """

    def __init__(self, inputs: Job, extent: Extent | None = None) -> None:
        self.inputs = inputs
        self.has_run = False
        self._extent = extent
        self._names: Labels | None = None

    @cached_property
    def prepared(self) -> Prepared:
        model = self.inputs.model
        contrast = model.contrast if model and self._extent else None
        return Prepared.of(self.inputs, contrast)

    @cached_property
    def labeller(self) -> Labeller:
        scribbles = self.inputs.scribbles
        drawn = None if scribbles is None else scribbles.read()
        return Labeller(self.prepared, drawn, self.inputs.model, self._extent)

    @cached_property
    def _cascade(self) -> Cascade:
        return Cascade(self.prepared.fit)

    def run(
        self, lam: float | str | None = None, alpha: float | str | None = None
    ) -> Generator[Step, None, None]:
        """Yield steps, the last with the result. The weights default to the settings'."""
        asked = self.inputs.settings
        asked = asked.replace(lam=lam or asked.lam, alpha=alpha or asked.alpha)
        maps, labels, model, progress = yield from self.solve(asked)
        v, h = self.prepared.in_image_units(maps)
        step = Step(
            "regions", _REGIONS, v, h, progress.iteration, progress.gap, settings=model.settings
        )
        yield step
        plane, settings = self.prepared.plane, model.settings
        calibration = self.inputs.source.calibration
        tables = tabulate(self.prepared.sums(labels), plane.contrast, settings, calibration)
        notes = [*self.prepared.notes, *self.labeller.notes]
        if self.labeller.orders_by_hurst:
            self._names = names = _by_rising_hurst(tables, len(model.labels))
            labels, tables = names[labels], tables.renamed(names)
            model = model.model_copy(update={"labels": tuple(names[1:].tolist())})
            if (found := len(tables.regions)) < len(model.labels):
                notes.append(
                    f"Only {found} of the {len(model.labels)} regions remain at this smoothing. "
                    "Lower λ, or ask for fewer."
                )
        self.has_run = True
        if not progress.converged:
            notes.append(limit_note(progress.iteration, progress.gap, settings))
        result = Result(
            labels=labels,
            v=v,
            h=h,
            gap=progress.gap,
            iterations=progress.iteration,
            converged=progress.converged,
            regions=tables.regions,
            scaling=tables.scaling,
            settings=settings,
            requested=asked,
            model=self.inputs.model or model,
            notes=tuple(notes),
            calibration=calibration,
            axes="YX",
            thumbnail=thumbnail(plane.values),
        )
        yield replace(step, stage="done", fraction=1.0, labels=labels, result=result)

    def solve(self, asked: Settings) -> Generator[Step, None, Labelled]:
        """The pipeline up to the labels."""
        prepared, labeller = self.prepared, self.labeller
        step = Step("textures", _TEXTURES)
        if not self.has_run:
            step = self._with_maps(step, prepared.fit.regression.copy())
            yield replace(step, stage="leaders", fraction=0.0)
        settings = yield from reporting(labeller.resolve(asked), step)
        step = replace(step, stage="maps", fraction=_MAPS, settings=settings)

        previewed = False
        for fit, progress in self._cascade.solve(settings):
            if fit.cell == 1:
                fraction = _MAPS + (_REGIONS - _MAPS) * _share_done(progress, settings)
                step = replace(
                    step, fraction=fraction, iteration=progress.iteration, gap=progress.gap
                )
                step = self._with_maps(step, fit.maps(progress))
            elif not previewed and (progress.converged or progress.iteration >= 20):
                previewed = True
                step = self._preview(
                    step, settings, interpolate(fit.maps(progress), fit.cell, prepared.plane.shape)
                )
                yield step
                step = replace(step, stage="maps", labels=None)
                continue
            yield step
        del step
        maps = prepared.fit.maps(progress)
        model = labeller.model(settings, maps)
        return Labelled(maps, labeller.labels(model, maps), model, progress)

    def _with_maps(self, step: Step, maps: Floats) -> Step:
        v, h = self.prepared.in_image_units(maps)
        return replace(step, v=v, h=h)

    def _preview(self, step: Step, settings: Settings, maps: Floats) -> Step:
        """A first run has no labels to update yet, and does not know their order."""
        labels = None
        if self.has_run:
            labels = self.labeller.labels(self.labeller.model(settings, maps), maps, rough=True)
            labels = labels if self._names is None else self._names[labels]
        return self._with_maps(replace(step, stage="preview", labels=labels), maps)


def limit_note(iterations: int, gap: float, settings: Settings) -> str:
    return (
        f"The maps did not converge: the limit of {iterations:,} iterations was reached at a gap "
        f"of {gap:.1e}, above the tolerance of {settings.tolerance:g}."
    )


def _share_done(progress: Progress, settings: Settings) -> float:
    closed = np.log(max(progress.gap, 1e-30)) / np.log(settings.tolerance)
    return float(np.clip(max(closed**2, progress.iteration / settings.max_iter), 0, 1))


def _by_rising_hurst(tables: Tables, count: int) -> Labels:
    """The new name of each label; those with no pixels come last."""
    present = tables.regions.sort_values(["hurst", "hurst_leaders"])["label"].tolist()
    order = present + [label for label in range(1, count + 1) if label not in present]
    return np.argsort([0, *order]).astype(np.uint8)
