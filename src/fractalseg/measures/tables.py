"""The tables of a result, for a plane, a stack or a volume."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fractalseg.images.calibration import Calibration
from fractalseg.images.source import Source
from fractalseg.measures.objects import plane_geometry, volume_geometry
from fractalseg.measures.statistics import tabulate
from fractalseg.measures.sums import Sums
from fractalseg.settings import Settings

Frame = tuple[int, ...]


class Tables(NamedTuple):
    """A row for each region, for each region and octave, and for each object."""

    regions: pd.DataFrame
    scaling: pd.DataFrame
    objects: pd.DataFrame | None

    @classmethod
    def of(cls, owner: Any) -> "Tables":
        """Those of a result."""
        return cls(*(getattr(owner, name) for name in cls._fields))

    def named(self, names: Mapping[int, str]) -> "Tables":
        def with_names(table: pd.DataFrame) -> pd.DataFrame:
            return table.assign(
                name=pd.Series(
                    [names.get(k, "") for k in table["label"].tolist()], table.index, str
                )
            )

        objects = None if self.objects is None else with_names(self.objects)
        return Tables(with_names(self.regions), self.scaling, objects)


def plane_tables(
    size: Calibration | None,
    settings: Settings,
    labels: Any,
    frame: Frame,
    sums: Sums,
    contrast: float,
    expected: tuple[int, ...] = (),
) -> Tables:
    """Of `labels[frame]`. The `expected` labels keep their rows: a closed wound has an area."""
    regions, scaling = tabulate(sums, contrast, settings, size, expected)
    objects, columns = plane_geometry(
        labels, frame, regions["label"].to_numpy(), sums, size, settings
    )
    return Tables(_beside(regions, columns), scaling, objects)


def stack_tables(source: Source, labels: Any, planes: Mapping[Frame, Tables]) -> Tables:
    """Join the tables of the planes. The objects of a volume are connected through its slices."""
    if not source.frame_shape:
        return planes[()]
    frames, axes = sorted(planes), source.frame_axes
    regions, scaling, objects = (
        _joined([planes[frame][index] for frame in frames], frames, source) for index in range(3)
    )
    if "Z" not in axes:
        return Tables(regions, scaling, objects)
    volumes = defaultdict(list)
    for frame in np.ndindex(source.frame_shape):
        volumes[tuple(0 if k == "Z" else at for k, at in zip(axes, frame, strict=True))].append(
            frame
        )
    present, found, totals = np.unique(regions["label"]), [], []
    for slices in volumes.values():
        own, columns = volume_geometry(labels, slices, present, source.calibration)
        found.append(own)
        numbers = np.ravel_multi_index(np.transpose(slices), source.frame_shape)
        rows = regions["label"][regions["frame"].isin(numbers)]
        totals.append(pd.DataFrame(columns, present).loc[rows].set_axis(rows.index))
    others = [name for name in axes.lower() if name != "z"]
    places = _places(list(volumes), source).filter([*others, "time"])
    objects = _beside(_concatenated(found), places.iloc[_owners(found)].to_dict("list"))
    return Tables(regions.assign(**pd.concat(totals)), scaling, objects)


def _joined(tables: list[Any], frames: list[Frame], source: Source) -> pd.DataFrame:
    """With each plane's number and positions first, and its time and depth last."""
    places = _places(frames, source).iloc[_owners(tables)].reset_index(drop=True)
    last = [name for name in ("time", "depth") if name in places]
    return pd.concat([places.drop(columns=last), _concatenated(tables), places[last]], axis=1)


def _places(frames: list[Frame], source: Source) -> pd.DataFrame:
    at = dict(zip(source.frame_axes.lower(), np.transpose(frames), strict=True))
    places = {"frame": np.ravel_multi_index(tuple(at.values()), source.frame_shape)}
    places |= at if len(at) > 1 else {}
    if "t" in at and source.clock is not None:
        places["time"] = np.array([source.clock.at(frame) for frame in at["t"]])
    if "z" in at and source.calibration is not None and source.calibration.z is not None:
        places["depth"] = at["z"] * float(source.calibration.z)
    return pd.DataFrame(places)


def _owners(tables: list[pd.DataFrame]) -> Any:
    return np.repeat(np.arange(len(tables)), list(map(len, tables)))


def _concatenated(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _beside(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)
