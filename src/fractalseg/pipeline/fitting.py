"""The settings and the model that a job on one plane gets."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

from fractalseg.arrays import Floats, Labels
from fractalseg.images.labels import labels_in
from fractalseg.images.strokes import require_teachable
from fractalseg.learning.lessons import Lesson
from fractalseg.learning.thresholding import thresholded_model
from fractalseg.learning.weights import weights_from_noise, weights_from_trials
from fractalseg.models.model import Model
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.plan import Plan
from fractalseg.pipeline.teaching import corrected_model, lesson_of, taught_model
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings, with_solver_resolved

_WEAK_EVIDENCE = (
    "The evidence for {count} textures is weak: some regions hardly differ, and may be one "
    "texture split by chance. Try fewer regions, or auto."
)
_A_GUESS = Note(
    NoteKind.DOUBT,
    "This is a guess: another partition explains the image nearly as well. Try another guess, or "
    "paint a few strokes on the regions that you mean.",
)
STRANGER = Note(
    NoteKind.DOUBT,
    "This image is unlike any that the model was taught on, so its regions may be wrong. Check "
    "them, and add a few strokes here.",
)


def make_plan(job: Job, workspace: Workspace) -> Generator[None, None, Plan]:
    """Yields while it searches or learns."""
    features, strokes = workspace.features, workspace.strokes_of(job)
    settings = with_solver_resolved(job.settings.replace(octaves=features.settings.octaves))
    if job.model is not None:
        return _applying(job, job.model, workspace, settings, strokes)
    if job.scribbles is not None and strokes is not None:
        known = () if job.previous is None else job.previous.model.labels
        require_teachable({*labels_in(strokes), *known}, labels_in(job.scribbles.read()))
    if job.previous is not None:
        return (yield from _correcting(job, workspace, settings, strokes))
    if strokes is not None and settings.refine:
        return (yield from _teaching(workspace, settings, strokes))
    return (yield from _finding(workspace, settings, strokes))


def model_for(plan: Plan, workspace: Workspace, maps: Floats | None) -> Model:
    if plan.model is not None:
        return plan.model
    assert maps is not None
    return thresholded_model(maps, workspace.features.plane, plan.settings, plan.strokes)


def _applying(
    job: Job, model: Model, workspace: Workspace, settings: Settings, strokes: Labels | None
) -> Plan:
    if job.within is None and not job.is_matched:
        model = model.matched_to(workspace.features)
    notes = (STRANGER,) if model.classifier.is_stranger else ()
    return Plan(settings, model, notes, strokes=strokes, previous=job.previous, pooled=job.pooled)


def _teaching(
    workspace: Workspace, settings: Settings, strokes: Labels
) -> Generator[None, None, Plan]:
    lessons = [Lesson(workspace.features, strokes)]
    teach = partial(taught_model, lessons, labels_in(strokes), lessons, workspace, settings)
    model = yield from workspace.kept("taught", strokes, teach)
    settings = model.governing(settings)
    return Plan(settings, replace(model, settings=settings), strokes=strokes)


def _correcting(
    job: Job, workspace: Workspace, settings: Settings, strokes: Labels | None
) -> Generator[None, None, Plan]:
    assert job.previous is not None
    if strokes is None or not job.previous.is_new(strokes).any():
        return _applying(job, job.previous.model, workspace, settings, strokes)
    model, previous = yield from corrected_model([lesson_of(job, workspace)], job.previous)
    settings = model.governing(settings)
    model = replace(model.matched_to(workspace.features), settings=settings)
    return Plan(settings, model, strokes=strokes, previous=previous)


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
