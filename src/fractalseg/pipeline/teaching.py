"""The model that strokes teach, on one plane or on many."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

from fractalseg.features.appearance import sets_for
from fractalseg.images.strokes import require_teachable
from fractalseg.learning.correcting import correct
from fractalseg.learning.lessons import Lesson
from fractalseg.learning.teaching import teach
from fractalseg.learning.weights import weights_from_noise
from fractalseg.models.model import Model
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
    finding = yield from workspace.finding(first.strokes)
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
    lessons: Iterable[Lesson], drawn: tuple[int, ...], channels: Sequence[str], model: Model
) -> Generator[None, None, tuple[Model, float]]:
    """The model that follows `model`, and its pull far from the fresh strokes."""
    labels = tuple(sorted({*model.labels, *drawn}))
    require_teachable(labels, ())
    sets = sets_for(channels, model.settings.appearance)
    taught, pull = yield from correct(lessons, model, sets, labels)
    settings = model.settings.replace(n_regions=len(labels), refine=True)
    return Model(labels, settings, taught, model.names), pull
