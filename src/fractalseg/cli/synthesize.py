"""`fractalseg synthesize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fractalseg import synthesis
from fractalseg.errors import InputError


def synthesize(
    out: Annotated[
        Path, typer.Option("--out", "-o", help="A .tif file; the truth goes to NAME_truth.tif.")
    ],
    shape: Annotated[
        tuple[int, int] | None, typer.Option(metavar="HEIGHT WIDTH", help="512 512 by default.")
    ] = None,
    configuration: Annotated[
        str | None, typer.Option(help="One of the paper's, I to VI; I by default.")
    ] = None,
    hurst: Annotated[
        list[float] | None, typer.Option(help="H of a region; repeat it, background first.")
    ] = None,
    variance: Annotated[
        list[float] | None, typer.Option(help="The variance of all regions, or repeated, of each.")
    ] = None,
    layout: Annotated[
        str | None, typer.Option(help=f"{', '.join(synthesis.LAYOUTS)}, or a label image.")
    ] = None,
    field: Annotated[str | None, typer.Option(help=" or ".join(synthesis.FIELDS) + ".")] = None,
    blur: Annotated[float | None, typer.Option(help="A camera's blur, in pixels.")] = None,
    noise: Annotated[
        float | None, typer.Option(help="Its noise; 0.05 is 5 % of the contrast.")
    ] = None,
    bit_depth: Annotated[int | None, typer.Option(help="Round to this many bits.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same image.")] = None,
    study: Annotated[
        bool, typer.Option("--study", help="Write a simulated scratch assay into the folder OUT.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Make a piecewise fractal texture and its ground truth."""
    from fractalseg.io.annotations import read_labels
    from fractalseg.io.array_files import write_tiff
    from fractalseg.io.results import explaining
    from fractalseg.io.staging import whole_file

    if study:
        from fractalseg.studies.sample import PATTERN, write_sample

        others = (shape, configuration, hurst, variance, layout, field, blur, noise, bit_depth)
        if any(others):
            raise InputError("--study draws its own images. Give it no option but --seed.")
        truth = write_sample(out, seed=seed or 0, overwrite=overwrite)
        typer.echo(f"Wrote {len(truth)} images named {PATTERN}.png, and truth.csv, in {out}")
        return
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"The image is written as a float TIFF. Give a .tif name, not {out.name}.")
    if configuration and (hurst or variance):
        raise InputError("--configuration sets H and the variance. Give it or them, not both.")
    files = out, out.with_stem(f"{out.stem}_truth")
    if not overwrite and (existing := [file for file in files if file.exists()]):
        raise InputError(f"{existing[0]} exists. Choose another name, or add --overwrite.")
    options: dict[str, Any] = {
        "shape": shape,
        "configuration": configuration,
        "hurst": hurst,
        "variance": variance or (1.0 if hurst else None),
        "layout": read_labels(Path(layout)) if layout and Path(layout).suffix else layout,
        "field": field,
        "seed": seed,
        "blur": blur,
        "noise": noise,
        "bit_depth": bit_depth,
    }
    arrays = synthesis.synthesize(**{k: value for k, value in options.items() if value is not None})
    for file, array in zip(files, arrays, strict=True):
        with explaining(file), whole_file(file) as staging:
            write_tiff(staging, array, "YX", None)
    typer.echo("Wrote {} and {}".format(*files))
