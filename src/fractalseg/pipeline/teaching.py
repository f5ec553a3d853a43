"""The model that strokes teach, on one plane or on many."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

import numpy as np

from fractalseg.features.appearance import sets_for
from fractalseg.learning.correcting import retrain
from fractalseg.learning.lessons import Lesson
from fractalseg.learning.teaching import teach
from fractalseg.learning.weights import weights_from_noise
from fractalseg.models.model import Model
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings


def taught_model(
    lessons: Iterable[Lesson],
    labels: tuple[int, ...],
    studied: Sequence[Lesson],
    workspace: Workspace,
    settings: Settings,
) -> Generator[None, None, Model]:
    """A model with its automatic weights. `workspace` is that of the first `studied` plane."""
    first = studied[0]
    finding = yield from workspace.finding(first.strokes, settings)
    lam, alpha = weights_from_noise(workspace.fit_behind(finding), finding)
    sets = sets_for(first.features.channels, settings.appearance)
    taught = yield from teach(lessons, sets, labels, finding, studied)
    # The automatic λ stands for the smoothing that the strokes have chosen.
    voter = taught.voter
    if voter is not None:
        voter = voter._replace(
            textures=replace(voter.textures, smoothing=voter.textures.smoothing / lam)
        )
    taught = replace(taught, smoothing=taught.smoothing / lam, voter=voter)
    return Model(labels, settings.replace(n_regions=len(labels), lam=lam, alpha=alpha), taught)


def corrected_model(
    lessons: Iterable[Lesson], previous: Previous
) -> Generator[None, None, tuple[Model, Previous]]:
    """The model after the new strokes, and `previous` with the labels that are to gain pixels."""
    model, gaining = yield from retrain(
        lessons,
        previous.first_model,
        previous.model.labels,
        keeps_examples=previous.started_from == "model",
    )
    if model is None:
        return previous.model, previous
    settings = previous.model.settings.replace(n_regions=len(model.labels), refine=True)
    model = replace(model, settings=settings, names=previous.model.names)
    return model, replace(previous, gaining=gaining)


def lesson_of(job: Job, workspace: Workspace) -> Lesson:
    """The plane of a job with its strokes, and in a correction with its present regions."""
    strokes, previous = workspace.strokes_of(job), job.previous
    assert strokes is not None
    if previous is None:
        return Lesson(workspace.features, strokes)
    regions = np.asarray(previous.labels)
    regions = regions * np.isin(regions, previous.model.labels)  # a hand may have painted others
    return Lesson(workspace.features, strokes, None, regions, previous.is_new(strokes))
