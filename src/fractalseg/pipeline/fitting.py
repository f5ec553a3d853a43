"""The settings and the model that a job on one plane gets."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

from fractalseg.arrays import Floats
from fractalseg.images.labels import labels_in
from fractalseg.learning.thresholding import thresholded_model
from fractalseg.learning.weights import weights_from_noise, weights_from_trials
from fractalseg.models.model import Model
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.workspace import Workspace
from fractalseg.settings import Settings, with_solver_resolved

_WEAK_EVIDENCE = (
    "The evidence for {count} textures is weak: some regions hardly differ, and may be one "
    "texture split by chance. Try fewer regions, or auto."
)


class Plan(NamedTuple):
    """All that is decided before the maps are solved."""

    settings: Settings  # with a value for every auto
    model: Model | None  # matched to the plane; None if it is to be cut from the maps
    notes: tuple[Note, ...] = ()
    evidence: float = 0.0  # how much better than one texture the model explains the plane


def make_plan(job: Job, workspace: Workspace) -> Generator[None, None, Plan]:
    """Yields while it searches."""
    features, strokes = workspace.features, workspace.strokes
    settings = with_solver_resolved(job.settings.replace(octaves=features.settings.octaves))
    if job.model is not None:
        matched = job.model if job.within else job.model.matched_to(features)
        return Plan(settings, matched)
    if strokes is not None:
        settings = settings.replace(n_regions=len(labels_in(strokes)))
    lam, alpha = settings.lam, settings.alpha
    if not settings.refine and "auto" not in (settings.n_regions, lam, alpha):
        return Plan(settings, None)

    finding, fit = (yield from workspace.finding()), workspace.cascade.fit
    if settings.refine or "auto" not in (lam, alpha):
        automatic_lam, automatic_alpha = weights_from_noise(fit, finding)
    else:
        automatic_lam, automatic_alpha = yield from weights_from_trials(fit, finding, settings)
    settings = settings.replace(
        n_regions=len(set(finding.labels)),
        lam=automatic_lam if lam == "auto" else lam,
        alpha=automatic_alpha if alpha == "auto" else alpha,
    )
    model = None
    if settings.refine:
        # The automatic λ stands for the smoothing that the textures were found with.
        textures = replace(finding.textures, smoothing=finding.scale.smoothing / automatic_lam)
        model = Model(finding.labels, settings, textures)
    weak = Note(NoteKind.DOUBT, _WEAK_EVIDENCE.format(count=len(finding.labels)))
    return Plan(settings, model, () if finding.is_convincing else (weak,), finding.evidence)


def model_for(plan: Plan, workspace: Workspace, maps: Floats | None) -> Model:
    if plan.model is not None:
        return plan.model
    assert maps is not None
    return thresholded_model(maps, workspace.features.plane, plan.settings, workspace.strokes)
