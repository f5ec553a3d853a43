"""Decide the model and the settings for one plane.

A job applies a model that it was given, corrects a previous result, is taught by strokes, or else
finds its textures with one click. `stack_fitting.py` does the same for many planes.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Labels
from fractalseg.features.appearance import sets_for
from fractalseg.features.pretrained.network import PATCH
from fractalseg.images.annotations import labels_in, require_teachable
from fractalseg.measures.sums import region_sums
from fractalseg.measures.tables import labels_by_hurst
from fractalseg.models.protocol import Pooled
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.previous import Previous
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings, with_solver_resolved
from fractalseg.supervised.correcting import retrain
from fractalseg.supervised.training import teach
from fractalseg.supervised.training_set import AnnotatedPlane
from fractalseg.tuning import weights_from_noise, weights_from_trials
from fractalseg.unsupervised.network_clusters import clusters_as_strokes
from fractalseg.unsupervised.thresholding import map_thresholds

_WEAK_EVIDENCE = (
    "The evidence for {count} textures is weak: some regions hardly differ, and may be one "
    "texture split by chance. Try fewer regions, or auto."
)
_A_GUESS = Note(
    NoteKind.DOUBT,
    "This is a guess: other partitions explain the image about as well. Try another guess, or "
    "paint a few strokes on the regions that you mean.",
)
OUTLIER = Note(
    NoteKind.DOUBT,
    "This image is unlike any that the model was taught on, so its regions may be wrong. Check "
    "them, and add a few strokes here.",
)


class Plan(NamedTuple):
    """All that is decided about a plane before its regions are drawn."""

    settings: Settings  # with a value for every auto
    model: Model | None  # matched to the plane; None if it is to be cut from the maps
    notes: tuple[Note, ...] = ()
    evidence: float = 0.0  # how much better than one texture the model explains the plane
    strokes: Labels | None = None
    previous: Previous | None = None
    pooled: Pooled | None = None


def make_plan(job: Job, workspace: Workspace) -> Generator[None, None, Plan]:
    """Fit or match the model of a job on one plane. Yields while it searches or learns."""
    features, strokes = workspace.features, workspace.strokes_of(job)
    settings = with_solver_resolved(job.settings.replace(octaves=features.settings.octaves))
    if job.model is not None:
        return _applying(job, job.model, workspace, settings, strokes)
    if job.strokes is not None and strokes is not None:
        known = () if job.previous is None else job.previous.model.labels
        require_teachable({*labels_in(strokes), *known}, labels_in(job.strokes.read()))
    if job.previous is not None:
        return (yield from _correcting(job, workspace, settings, strokes))
    if strokes is not None and settings.refine:
        return (yield from _teaching(workspace, settings, strokes))
    if settings.pretrained and settings.refine and settings.guess > 1:
        return (yield from _guessing_with_network(workspace, settings))
    return (yield from _finding(workspace, settings, strokes))


def model_for(plan: Plan, workspace: Workspace, maps: Floats | None) -> Model:
    """The plan's model, or for unrefined regions the thresholds of `maps`."""
    if plan.model is not None:
        return plan.model
    assert maps is not None
    settings, strokes = plan.settings, plan.strokes
    labels = range(1, int(settings.n_regions) + 1) if strokes is None else labels_in(strokes)
    thresholds = map_thresholds(maps, workspace.features.plane, settings, strokes)
    return Model(tuple(labels), settings, thresholds)


def _applying(
    job: Job, model: Model, workspace: Workspace, settings: Settings, strokes: Labels | None
) -> Plan:
    if job.within is None and not job.is_matched:
        model = model.matched_to(workspace.features)
    notes = (OUTLIER,) if model.classifier.is_outlier else ()
    return Plan(settings, model, notes, strokes=strokes, previous=job.previous, pooled=job.pooled)


def _teaching(
    workspace: Workspace, settings: Settings, strokes: Labels
) -> Generator[None, None, Plan]:
    planes = [AnnotatedPlane(workspace.features, strokes)]
    teach = partial(taught_model, planes, labels_in(strokes), planes, workspace, settings)
    model = yield from workspace.kept(f"taught, pretrained: {settings.pretrained}", strokes, teach)
    settings = model.governing(settings)
    return Plan(settings, replace(model, settings=settings), strokes=strokes)


def _correcting(
    job: Job, workspace: Workspace, settings: Settings, strokes: Labels | None
) -> Generator[None, None, Plan]:
    assert job.previous is not None
    if strokes is None or not job.previous.is_new(strokes).any():
        return _applying(job, job.previous.model, workspace, settings, strokes)
    model, previous = yield from corrected_model(
        [annotated_plane(job, workspace)], job.previous, settings.pretrained
    )
    settings = model.governing(settings)
    model = replace(model.matched_to(workspace.features), settings=settings)
    return Plan(settings, model, strokes=strokes, previous=previous)


def _guessing_with_network(workspace: Workspace, settings: Settings) -> Generator[None, None, Plan]:
    """The network's clusters are the second guess, and the other guesses follow them."""
    plan = yield from _finding(workspace, settings.replace(guess=settings.guess - 1), None)
    if settings.guess > 2:
        number = plan.settings.guess + (plan.settings.guess > 1)
        return plan._replace(settings=plan.settings.replace(guess=number))
    features = workspace.features
    strokes = yield from clusters_as_strokes(features, int(plan.settings.n_regions))
    if strokes is None:
        return (yield from _finding(workspace, settings, None))
    # One click numbers its regions by rising Ĥ, and the numbers of a taught model are final.
    areas = ndimage.maximum_filter(strokes, PATCH) * features.plane.labelled
    order = labels_by_hurst(region_sums(features, areas), settings)
    taught = yield from _teaching(
        workspace, settings, np.argsort([0, *order]).astype(np.uint8)[strokes]
    )
    return taught._replace(strokes=None, evidence=plan.evidence)


def _finding(
    workspace: Workspace, settings: Settings, strokes: Labels | None
) -> Generator[None, None, Plan]:
    if strokes is not None:
        settings = settings.replace(n_regions=len(labels_in(strokes)))
    lam, alpha = settings.lam, settings.alpha
    if not settings.refine and "auto" not in (settings.n_regions, lam, alpha):
        return Plan(settings, None, strokes=strokes)

    finding = yield from workspace.finding(strokes, settings)
    fit = workspace.fit_behind(finding)
    if settings.refine or "auto" not in (lam, alpha):
        automatic_lam, automatic_alpha = weights_from_noise(fit, finding)
    else:
        automatic_lam, automatic_alpha = yield from weights_from_trials(fit, finding, settings)
    settings = settings.replace(
        n_regions=len(set(finding.labels)),
        guess=finding.guess,
        lam=automatic_lam if lam == "auto" else lam,
        alpha=automatic_alpha if alpha == "auto" else alpha,
    )
    model = None
    if settings.refine:
        # The automatic λ stands for the smoothing that the textures were found with.
        textures = replace(finding.textures, smoothing=finding.scale.smoothing / automatic_lam)
        model = Model(finding.labels, settings, textures)
    notes = []
    if not finding.is_convincing:
        notes.append(Note(NoteKind.DOUBT, _WEAK_EVIDENCE.format(count=len(finding.labels))))
    elif finding.has_rival and settings.refine:
        notes.append(_A_GUESS)
    return Plan(settings, model, tuple(notes), finding.evidence, strokes)


def taught_model(
    planes: Iterable[AnnotatedPlane],
    labels: tuple[int, ...],
    studied: Sequence[AnnotatedPlane],
    workspace: Workspace,
    settings: Settings,
) -> Generator[None, None, Model]:
    """The model that first strokes teach, with its automatic λ and α.

    The arguments are those of `training.teach`. `workspace` is that of the first `studied` plane.
    """
    first = studied[0]
    finding = yield from workspace.finding(first.strokes, settings)
    lam, alpha = weights_from_noise(workspace.fit_behind(finding), finding)
    sets = sets_for(first.features.channels, settings.appearance)
    taught = yield from teach(
        planes, sets, labels, finding, studied, pretrained=settings.pretrained
    )
    # The automatic λ stands for the smoothing that the strokes have chosen.
    voter = taught.voter
    if voter is not None:
        voter = voter._replace(
            textures=replace(voter.textures, smoothing=voter.textures.smoothing / lam)
        )
    taught = replace(taught, smoothing=taught.smoothing / lam, voter=voter)
    return Model(labels, settings.replace(n_regions=len(labels), lam=lam, alpha=alpha), taught)


def corrected_model(
    planes: Iterable[AnnotatedPlane], previous: Previous, pretrained: bool
) -> Generator[None, None, tuple[Model, Previous]]:
    """The model after the new strokes, and `previous` with the labels that are to gain pixels."""
    first = previous.first_model
    retrained = yield from retrain(
        planes,
        first.classifier,
        first.labels,
        first.settings,
        previous.model.labels,
        keeps_examples=previous.started_from == "model",
        pretrained=pretrained,
    )
    if retrained is None:
        return previous.model, previous
    classifier, labels, gaining = retrained
    settings = previous.model.settings.replace(
        n_regions=len(labels), refine=True, pretrained=pretrained
    )
    model = replace(
        previous.model, labels=labels, settings=settings, classifier=classifier, background=None
    )
    return model, replace(previous, gaining=gaining)


def annotated_plane(job: Job, workspace: Workspace) -> AnnotatedPlane:
    """The plane of a job with its strokes, and in a correction with its present regions."""
    strokes, previous = workspace.strokes_of(job), job.previous
    assert strokes is not None
    if previous is None:
        return AnnotatedPlane(workspace.features, strokes)
    regions = np.asarray(previous.labels)
    # Editing by hand may have added labels that the model lacks.
    regions = regions * np.isin(regions, previous.model.labels)
    return AnnotatedPlane(workspace.features, strokes, None, regions, previous.is_new(strokes))
