"""`fractalseg teach`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fractalseg.cli.options import (
    Axes,
    Names,
    option,
    parsed_names,
    parsed_pixel_size,
    with_settings_flags,
)
from fractalseg.errors import InputError


@with_settings_flags
def teach(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="IMAGE STROKES...",
            help="Each image, followed by a picture or ImageJ ROIs of its strokes.",
        ),
    ],
    out: Annotated[Path, option("--out", "-o", help="The model's file, such as wound.model.")],
    scribbles: Annotated[
        list[Path] | None, option(help="Or list the images alone, and repeat this for each.")
    ] = None,
    name: Names = None,
    overwrite: Annotated[bool, option("--overwrite", help="Replace an earlier model.")] = False,
    axes: Axes = None,
    pixel_size: Annotated[
        str | None,
        option(
            help="A pixel's side, for files that do not state it.", panel="Input", metavar="SIZE"
        ),
    ] = None,
    pixel_unit: Annotated[
        str | None, option(help="Its unit; µm by default.", panel="Input")
    ] = None,
    **changes: Any,
) -> None:
    """Learn a model from strokes on some images, for `segment --like`."""
    from fractalseg import api
    from fractalseg.io.paths import full_path
    from fractalseg.pipeline.model import require_room_for_model

    images, strokes = (files, scribbles) if scribbles else (files[::2], files[1::2])
    if len(images) != len(strokes):
        raise InputError(
            f"There are {len(images)} image(s) and {len(strokes)} file(s) of strokes. Give each "
            "image with its own, as in: a.tif a_strokes.tif b.tif b_strokes.tif"
        )
    require_room_for_model(full_path(out), overwrite)
    given = {field: value for field, value in changes.items() if value is not None}
    model = api.teach(
        zip(images, strokes, strict=True),
        names=parsed_names(name),
        axes=axes,
        pixel_size=parsed_pixel_size(pixel_size),
        pixel_unit=pixel_unit,
        **given,
    )
    model.save(out, overwrite=overwrite)
    regions = ", ".join(f"{k} {model.names.get(k, '')}".strip() for k in sorted(set(model.labels)))
    typer.echo(f"Taught regions {regions} on {len(images)} image(s), and saved {out}")
