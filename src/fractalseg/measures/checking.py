"""Area fractions that are corrected from points which the user has looked at, with 95 % intervals.

Each region is cut into two strata: its least confident pixels, and its others. Points are drawn at
random within each. The fraction of label k is Σ W·p, where W is a stratum's share of the area and
p the share of its points that the user calls k. That is unbiased however wrong the regions are,
and the more precise the better they are.
"""

import zlib
from collections.abc import Iterator, Mapping
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from fractalseg.arrays import Array, Floats
from fractalseg.errors import InputError
from fractalseg.measures.geometry.runs import Frame, row_bands

MOST_POINTS = 100_000
_DOUBTFUL_SHARE = 0.3  # the share of all labelled pixels that lies in the doubtful strata
_DOUBTFUL_DENSITY = 2  # points lie this many times as densely there, since most errors do
_LEVELS = 1024  # confidence is rounded down to this many levels
_PRIOR_POINTS = 0.5  # the prior's points in each stratum, spread evenly over the labels
_DRAWS = 4000
# A stratum of up to this size is shuffled. A larger one is sampled with replacement, which seldom
# hits a pixel twice.
_SHUFFLED_PIXELS = 4 * MOST_POINTS
_ID = "regions_id"
_MISSING = {"nan", "na", "n/a", "#n/a"}  # as MATLAB, R, people and Excel write an empty cell


class Strata:
    """The strata of a result. Making them reads all pixels; `fractions` then reads only points.

    Stratum 2n holds the confident pixels of the nth label, and 2n + 1 its doubtful ones.
    """

    def __init__(self, labels: Any, confidence: Any, names: Mapping[int, str], axes: str) -> None:
        """`names` has an entry for every label. The arrays may lie on disk."""
        self._labels, self._confidence, self._axes = labels, confidence, axes
        self._names = dict(sorted(names.items()))
        # The place of each label among the names; label 0 comes after the last.
        self._places = np.full(max(self._names, default=0) + 2, len(self._names))
        self._places[list(self._names)] = np.arange(len(self._names))

        counts = np.zeros((len(self._names) + 1) * _LEVELS, np.int64)
        checksum = zlib.crc32(repr(tuple(map(int, labels.shape))).encode())
        for frame, rows in self._bands():
            places, levels = self._read((*frame, rows))
            counts += np.bincount((places * _LEVELS + levels).ravel(), minlength=len(counts))
            own = np.array([*self._names, 0], "<u4")[places]
            checksum = zlib.crc32(own.data, checksum)
        by_level = counts.reshape(-1, _LEVELS)[:-1]
        under = np.append(0, by_level.sum(axis=0).cumsum())
        self._least_sure = int(np.abs(under - _DOUBTFUL_SHARE * under[-1]).argmin())
        doubtful = by_level[:, : self._least_sure].sum(axis=1)
        self._sizes = np.column_stack([by_level.sum(axis=1) - doubtful, doubtful]).ravel()
        self._id = f"r{checksum:08x}"  # the letter keeps a spreadsheet from reading a number

    @property
    def most_points(self) -> int:
        return min(MOST_POINTS, int(self._sizes.sum()))

    def points(self, count: int, seed: int) -> pd.DataFrame:
        """Points to check. The first n are a fair sample for any n, and the same for any count."""
        most = self.most_points
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= most:
            raise InputError(f"The number of points cannot be {count!r}. Give 1 to {most:,}.")
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
        # Each stratum's points come up at even intervals of an imaginary time, with some jitter.
        draws = []
        for stratum in np.flatnonzero(self._sizes).tolist():
            size = int(self._sizes[stratum])
            pick, jitter = np.random.default_rng([seed, stratum]).spawn(2)
            if size <= _SHUFFLED_PIXELS:
                ranks = pick.permutation(size)[:count]
            else:
                ranks = pd.unique(pick.integers(size, size=2 * count))[:count]
            rate = size * (_DOUBTFUL_DENSITY if stratum % 2 else 1)
            times = (np.arange(len(ranks)) + jitter.random(len(ranks))) / rate
            draws.append((times, np.full(len(ranks), stratum), ranks))
        times, strata, ranks = map(np.concatenate, zip(*draws, strict=True))
        first = np.argsort(times, kind="stable")[:count]
        pixels = self._pixels_at(strata[first], ranks[first])

        *frame, y, x = np.unravel_index(pixels, self._labels.shape)
        columns: dict[str, Any] = {"y": y, "x": x}
        if frame:
            columns["frame"] = np.ravel_multi_index(frame, self._labels.shape[:-2])
        if len(frame) > 1:
            columns |= dict(zip(self._axes.lower(), frame, strict=False))
        return pd.DataFrame(columns | {"truth": np.nan, _ID: self._id})

    def fractions(self, points: pd.DataFrame) -> pd.DataFrame:
        """A row for each label, from the points that have an answer."""
        answered = self.validated(points).dropna(subset="truth")
        answered = answered.drop_duplicates([*self._place_columns, "truth"])
        if answered.duplicated(self._place_columns).any():
            twice = answered[answered.duplicated(self._place_columns)]
            raise InputError(f"{self._first_of(twice)} has two different answers. Keep one.")
        if answered.empty:
            raise InputError("No point has an answer yet. Fill the column truth with labels.")
        count = len(self._names)
        answers = np.zeros((2 * count, count))
        truths = self._places[answered["truth"].to_numpy(int)]
        np.add.at(answers, (self._strata_of(answered), truths), 1)

        weights, asked = self._sizes / self._sizes.sum(), answers.sum(axis=1, keepdims=True)
        # A stratum without an answer is taken to be right, and widens the interval by its area.
        shares = np.where(asked > 0, answers / asked.clip(1), np.eye(count).repeat(2, axis=0))
        estimates = weights @ shares
        low, high = _interval(answers, weights)
        return pd.DataFrame(
            {
                "label": list(self._names),
                "name": list(self._names.values()),
                "area_fraction": weights.reshape(-1, 2).sum(axis=1),
                "checked_fraction": estimates,
                "checked_low": np.minimum(low, estimates),
                "checked_high": np.maximum(high, estimates),
                "points": answers.sum(axis=0).astype(np.int64),
            }
        )

    def validated(self, points: pd.DataFrame) -> pd.DataFrame:
        """A copy of a user's table with whole coordinates, and a label or NaN as each `truth`."""
        ours, titles = (*self._place_columns, "truth"), [" ".join(str(n).split()) for n in points]
        names = [title.lower() if title.lower() in (*ours, _ID) else title for title in titles]
        table, folded = points.set_axis(names, axis=1), [name.lower() for name in names]
        if twice := [name for name in folded if name not in ours and folded.count(name) > 1]:
            raise InputError(f"The points have two columns called {twice[0]}. Rename one.")
        for name in ours:
            if names.count(name) != 1:
                raise InputError(
                    f"The points need one column called {name}. Give the table of check_points, "
                    "with its truth filled in."
                )
        ids = set(table[_ID].dropna().astype(str).str.strip()) if _ID in table else set()
        if ids - {self._id, ""}:
            raise InputError(
                "These points were drawn for other regions: those of another image, or of this "
                "one before it was corrected. Draw new ones with check_points."
            )
        sides = (np.prod(self._labels.shape[:-2]), *self._labels.shape[-2:])
        for name, side in zip(self._place_columns[::-1], sides[::-1], strict=False):
            values = table[name].astype(str).str.replace(",", ".")
            values = pd.to_numeric(values, errors="coerce").astype(float)
            if (is_wrong := ~(values.between(0, side - 1) & (values % 1 == 0))).any():
                raise InputError(
                    f"A point has {name} = {table[name][is_wrong].iloc[0]}, which is not in the "
                    f"image. Give whole numbers from 0 to {side - 1}."
                )
            table[name] = values.astype(np.int64)
        table["truth"] = np.array([self._label_for(answer) for answer in table["truth"]], float)
        return table.reset_index(drop=True)

    @property
    def _place_columns(self) -> list[str]:
        return ["frame", "y", "x"] if len(self._labels.shape) > 2 else ["y", "x"]

    def _label_for(self, answer: Any) -> float:
        """A number is a label, and text is a region's name or a label. Empty skips the point."""
        text = "" if pd.isna(answer) is True else str(answer).strip()
        if not text or text.lower() in _MISSING - {name.lower() for name in self._names.values()}:
            return np.nan
        number = _as_number(text)
        meant = {k for k in self._names if k == number}
        if isinstance(answer, str) or not meant:
            meant |= {
                k
                for k, name in self._names.items()
                if name.strip().casefold() == text.casefold() or _as_number(name) == number
            }
        if len(meant) == 1:
            return meant.pop()
        regions = ", ".join(f"{k} ({name})" if name else str(k) for k, name in self._names.items())
        if meant:
            raise InputError(
                f"A point's truth is {text}, which may mean several of the regions {regions}. "
                "Give them names that differ from each other and from the labels."
            )
        raise InputError(
            f"A point's truth is {text.removesuffix('.0')}, but the regions are {regions}. Give "
            "one of those, or leave the cell empty to skip the point."
        )

    def _strata_of(self, points: pd.DataFrame) -> Array:
        strata = np.empty(len(points), int)
        for number, (*flat, y, x) in enumerate(points[self._place_columns].to_numpy().tolist()):
            frame = np.unravel_index(flat[0], self._labels.shape[:-2]) if flat else ()
            strata[number] = self._strata((*map(int, frame), y, x))
        if (is_outside := strata >= len(self._sizes)).any():
            raise InputError(
                f"{self._first_of(points[is_outside])} lies on a pixel that was not analysed. "
                "Draw the points with check_points."
            )
        return strata

    def _first_of(self, points: pd.DataFrame) -> str:
        places = (f"{name} = {points[name].iloc[0]}" for name in self._place_columns)
        return f"The point at {', '.join(places)}"

    def _pixels_at(self, strata: Array, ranks: Array) -> Array:
        """The flat index of the pixel that is the `ranks`th of each of `strata`."""
        pixels, start = np.zeros(len(ranks), np.int64), 0
        for frame, rows in self._bands():
            own = self._strata((*frame, rows)).ravel()
            counts = np.bincount(own, minlength=len(self._sizes))[strata]
            is_here = (ranks >= 0) & (ranks < counts)
            for stratum in np.unique(strata[is_here]):
                wanted = is_here & (strata == stratum)
                pixels[wanted] = start + np.flatnonzero(own == stratum)[ranks[wanted]]
            ranks, start = ranks - counts, start + len(own)
        return pixels

    def _bands(self) -> Iterator[tuple[Frame, slice]]:
        shape = self._labels.shape
        return product(np.ndindex(shape[:-2]), (slice(*span) for span in row_bands(shape)))

    def _strata(self, key: tuple[Any, ...]) -> Array:
        places, levels = self._read(key)
        return np.asarray(2 * places + (levels < self._least_sure))

    def _read(self, key: tuple[Any, ...]) -> tuple[Array, Array]:
        """The place of each pixel's label, and its level of confidence."""
        places = self._places.take(np.asarray(self._labels[key]), mode="clip")
        sure = np.ones(()) if self._confidence is None else np.asarray(self._confidence[key])
        return places, np.clip(sure * _LEVELS, 0, _LEVELS - 1).astype(np.int16)


def _as_number(text: str) -> float:
    """NaN if it is none. A spreadsheet may have written a decimal comma."""
    return float(pd.to_numeric(text.strip().replace(",", "."), errors="coerce"))


def _interval(answers: Floats, weights: Floats) -> Floats:
    """(low and high, label), from a Dirichlet posterior of each stratum's (stratum, label) counts.

    A normal interval would have no width wherever a stratum shows no error.
    """
    random, prior = np.random.default_rng(0), _PRIOR_POINTS / answers.shape[1]
    draws = [
        weight * random.dirichlet(counts + prior, _DRAWS)
        for counts, weight in zip(answers, weights, strict=True)
    ]
    return np.asarray(np.quantile(np.sum(draws, axis=0), [0.025, 0.975], axis=0))
