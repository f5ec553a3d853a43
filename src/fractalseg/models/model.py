"""The model that labels other images with the same meaning for each label."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from fractalseg.errors import InputError
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.io.paths import full_path
from fractalseg.io.record import read_record
from fractalseg.io.schema.format_2 import StoredModel
from fractalseg.models.found import FoundTextures
from fractalseg.models.protocol import Classifier
from fractalseg.models.thresholded import MapThresholds
from fractalseg.settings import Settings

_KINDS: dict[str, Any] = {"found": FoundTextures, "thresholded": MapThresholds}

# The fields of Settings that decide what a model's numbers mean.
_DEFINING = (
    "n_regions",
    "refine",
    "threshold",
    "penalty",
    "neighbourhood",
    "wavelet",
    "octaves",
    "integration",
)


@dataclass(frozen=True, eq=False)
class Model:
    """What each label looks like. Take it from `Result.model`, and give it to `segment`.

    `classifier` is not for callers, and may change between releases.
    """

    labels: tuple[int, ...]  # of each class; one label may cover several textures
    settings: Settings
    classifier: Classifier = field(repr=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The model of a saved result."""
        stored = read_record(full_path(path)).model
        try:
            return cls.restored(stored)
        except InputError as error:
            raise InputError(f"The model in {path} cannot be used: {error}.") from None

    def governing(self, settings: Settings) -> Settings:
        """`settings`, with this model's features, its weights in place of auto, and its channel
        unless another is named."""
        open_fields = [name for name in ("lam", "alpha") if getattr(settings, name) == "auto"]
        if settings.channel is None:
            open_fields.append("channel")
        taken = {name: getattr(self.settings, name) for name in (*_DEFINING, *open_fields)}
        return settings.replace(**taken)

    def matched_to(self, features: PlaneFeatures) -> Self:
        """This model in the contrast and light of another plane."""
        return replace(self, classifier=self.classifier.matched_to(features))

    def stored(self) -> StoredModel:
        return StoredModel(
            labels=self.labels,
            settings=self.settings.model_dump(mode="json"),
            classifier=self.classifier.stored(),
        )

    @classmethod
    def restored(cls, stored: StoredModel) -> Self:
        """Raises an InputError, with a clause that says why, unless the parts agree."""
        settings, kind = Settings(**stored.settings), _KINDS[stored.classifier.kind]
        if "auto" in (settings.lam, settings.alpha):
            raise InputError("its settings lack a number for lam or alpha")
        if settings.refine == (kind is MapThresholds):
            raise InputError("its kind contradicts its refine setting")
        classifier = kind.restored(stored.classifier, len(stored.labels), settings.octaves)
        return cls(stored.labels, settings, classifier)

    @cached_property
    def digest(self) -> str:
        """Equal for equal models, in any process."""
        return hashlib.sha256(self.stored().model_dump_json().encode()).hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)
