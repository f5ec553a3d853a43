"""Let the slices of a volume help each other, by averaging a model's evidence through them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.errors import BlankImageError
from fractalseg.measures.tables import Frame
from fractalseg.models.protocol import Pooled
from fractalseg.pipeline.job import Job
from fractalseg.pipeline.workspace import read_features

REACH = 3.0  # pixels; about as far as the features reach within a slice
MOST_SLICES = 3.0  # the standard deviation of the average, however close the slices lie
_LEAST_SLICES = 0.35  # with less, neighbours would have no say


class Pooling:
    """`piece` gives the job for a frame and the number of a tile. Ask slice after slice."""

    def __init__(self, job: Job, piece: Callable[[Frame, int], Job]) -> None:
        source, size = job.source, job.source.calibration
        self._axis, self._shape, self._piece = (
            source.frame_axes.find("Z"),
            source.frame_shape,
            piece,
        )
        self._spread = (
            1.0 if size is None or size.z is None else min(REACH * size.x / size.z, MOST_SLICES)
        )
        has_votes = job.previous is None or job.previous.gaining  # or else the regions stand
        is_wanted = job.settings.across_slices and job.settings.refine and has_votes
        is_useful = self._axis >= 0 and self._spread >= _LEAST_SLICES
        self._reach = int(np.ceil(2 * self._spread)) if is_wanted and is_useful else 0
        within_reach = (2 * self._reach + 1) * int(np.prod(self._shape[self._axis + 1 :]))
        self._evidence = lru_cache(within_reach * max(len(job.tiles), 1))(self._evidence_on)

    def around(self, frame: Frame, tile: int) -> Pooled | None:
        if not self._reach:
            return None
        at, weights, slices = frame[self._axis], [], []
        for z in range(
            max(at - self._reach, 0), min(at + self._reach + 1, self._shape[self._axis])
        ):
            if evidence := self._evidence(
                (*frame[: self._axis], z, *frame[self._axis + 1 :]), tile
            ):
                weights.append(np.exp(-0.5 * np.square((z - at) / self._spread)))
                slices.append(evidence)
        if not (own := self._evidence(frame, tile)):
            return None
        shares = np.array(weights, np.float32) / np.float32(sum(weights))
        means = tuple(np.tensordot(shares, parts, 1) for parts in zip(*slices, strict=True))
        # Close slices show the same grain, so the noise that is left must be measured.
        return Pooled(means, min(_roughness(means[0]) / _roughness(own[0]), 1))

    def _evidence_on(self, frame: Frame, tile: int) -> tuple[Floats, ...]:
        piece = self._piece(frame, tile)
        assert piece.model is not None
        try:
            features = read_features(piece)
        except BlankImageError:
            return ()
        model = piece.model if piece.within else piece.model.matched_to(features)
        return model.classifier.evidence(features)


def _roughness(evidence: Floats) -> float:
    return float(np.abs(evidence[..., 3:] - evidence[..., :-3]).mean()) + 1e-9
