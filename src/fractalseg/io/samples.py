"""The images that come with the package. `sample_data/README.md` has their origins and licences."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from fractalseg.arrays import Array, Labels

_FOLDER = Path(__file__).parents[1] / "sample_data"


@dataclass(frozen=True)
class Sample:
    """An image, and the number of textures to look for in it."""

    title: str
    n_regions: int
    path: Path
    names: tuple[str, ...] = ()  # of labels 1, 2 and so on
    has_background: bool = False  # which must be divided out

    @property
    def truth_path(self) -> Path:
        """Where the ground truth is, for the samples that have one."""
        return self.path.with_stem(f"{self.path.stem}_truth")

    def strokes(self) -> Labels | None:
        path = self.path.with_stem(f"{self.path.stem}_strokes")
        return _read(path) if path.exists() else None

    def load(self) -> tuple[Array, Labels | None]:
        """The image as stored (grey, RGB or frames), and its labels 1..K if they are known."""
        return _read(self.path), _read(self.truth_path) if self.truth_path.exists() else None


def _read(path: Path) -> Array:
    if path.suffix == ".tif":
        return np.asarray(tifffile.imread(path))
    with Image.open(path) as picture:
        return np.array(picture)


SAMPLES = {
    "ellipse": Sample("Fractal ellipse", 2, _FOLDER / "ellipse.tif"),
    "regions": Sample("Four fractal regions", 4, _FOLDER / "regions.tif"),
    "mixture": Sample("Grass in gravel", 2, _FOLDER / "mixture.png"),
    "mixture3": Sample("Brick, grass and gravel", 3, _FOLDER / "mixture3.png"),
    "micrograph": Sample("Cell in saline (micrograph)", 2, _FOLDER / "micrograph.png"),
    "flow": Sample("Two-phase flow (simulated)", 2, _FOLDER / "flow.png"),
    "wound": Sample("Wound closure time-lapse (simulated)", 2, _FOLDER / "wound.tif"),
    "tissue": Sample(
        "Stained tissue, with strokes", 2, _FOLDER / "tissue.png", ("stroma", "glands")
    ),
    "bubbles": Sample(
        "Bubbles behind a foam (simulated)", 2, _FOLDER / "bubbles.tif", has_background=True
    ),
}
