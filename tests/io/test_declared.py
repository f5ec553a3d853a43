"""What a file declares is used if it is understood, and is otherwise refused before any work."""

import numpy as np
import pytest
import tifffile
import zarr

import fractalseg as fs
from fractalseg.batch.naming import plan
from fractalseg.images.calibration import Calibration
from fractalseg.io import archives, models
from fractalseg.io.reading import read_image

PIXELS = np.random.default_rng(0).integers(1, 255, (3, 600, 640), dtype=np.uint8)


@pytest.mark.parametrize(("state", "size"), [("on", Calibration(1.25, 1.25, "µm")), ("off", None)])
def test_metamorphs_pixel_size(tmp_path, state, size):
    fields = [
        ("state", "bool", state),
        ("x", "float", 1.25),
        ("y", "float", 1.25),
        ("units", "string", "um"),
    ]
    plane = "".join(
        f'<prop id="spatial-calibration-{k}" type="{t}" value="{v}"/>' for k, t, v in fields
    )
    text = f"<MetaData><PlaneInfo>{plane}</PlaneInfo></MetaData>"
    tifffile.imwrite(
        tmp_path / "a.tif", PIXELS[0], description=text, software="MetaSeries", metadata=None
    )
    assert read_image(tmp_path / "a.tif").calibration == size


@pytest.mark.parametrize(
    ("axis", "unit", "counts", "steps"),
    [("Z", "nm", "slices=3", (0.4, None)), ("Time", "ms", "frames=3", (None, 0.4))],
)
def test_imagej2s_steps(tmp_path, axis, unit, counts, steps):
    text = f"SCIFIO=0.43.3\naxes=X,Y,{axis}\nscales=0.2,0.2,400\nunits=um,um,{unit}\nimages=3\n"
    options = {
        "photometric": "minisblack",
        "resolution": (5, 5),
        "resolutionunit": 1,
        "metadata": None,
    }
    tifffile.imwrite(
        tmp_path / "a.tif",
        PIXELS,
        description=f"{text}{counts}\nhyperstack=true\nunit=um\n",
        **options,
    )
    source = read_image(tmp_path / "a.tif")
    assert ((source.calibration.z, source.frame_interval), source.notes) == (
        pytest.approx(steps),
        (),
    )


def test_the_levels_of_a_plain_tiff_are_one_image(tmp_path):
    for step in (1, 2):
        tifffile.imwrite(tmp_path / "a.tif", PIXELS[0, ::step, ::step], append=True)
    assert len(plan([tmp_path / "a.tif"], tmp_path / "out")) == 1
    assert read_image(tmp_path / "a.tif", series=1).shape == (300, 320)


@pytest.mark.parametrize(
    ("version", "more", "cause"),
    [
        ("0.6", {}, "OME-Zarr 0.6"),
        ("1.0", {}, "OME-Zarr 1.0"),
        ("0.5", {"coordinateSystems": []}, "coordinate systems"),
    ],
)
def test_a_later_ome_zarr_is_refused_by_name(tmp_path, version, more, cause):
    ome = {"version": version, "multiscales": [{"datasets": [{"path": "0"}], **more}]}
    zarr.create_group(tmp_path / "a.zarr", attributes={"ome": ome}).create_array("0", data=PIXELS)
    with pytest.raises(fs.InputError, match=cause):
        read_image(tmp_path / "a.zarr")


def test_a_billion_declared_planes_are_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**9, 32, 32), chunks=(1, 32, 32), dtype="u1")
    tifffile.imwrite(tmp_path / "a.ome.tif", PIXELS[0])
    text = tifffile.tiffcomment(tmp_path / "a.ome.tif").replace('SizeT="1"', f'SizeT="{10**9}"')
    tifffile.tiffcomment(tmp_path / "a.ome.tif", text)
    for name in ("a.zarr", "a.ome.tif"):
        with pytest.raises(fs.InputError, match="1,000,000,000 planes"):
            fs.segment(tmp_path / name, out=tmp_path / "out")
    with pytest.raises(fs.InputError, match="too large to number"):
        fs.label_objects(np.broadcast_to(np.uint8(1), (40_000, 40_000)))


def test_a_model_that_would_unpack_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(models, "MAX_MODEL_BYTES", 1000)
    archives.write_archive({"model.json": b"{}", "a.npy": bytes(1000)}, tmp_path / "a.model")
    with pytest.raises(fs.InputError, match="unpack to over 1,000 bytes"):
        fs.Model.load(tmp_path / "a.model")
