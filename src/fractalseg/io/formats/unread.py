"""Image formats that have no reader here, so that each can be refused by its name."""

from pathlib import PurePath

_EXPORT = "Export it as TIFF, for instance with Fiji"
_BIOFORMATS = f"{_EXPORT}, or run: python -m pip install bioio bioio-bioformats"
_PLAIN = "Save it as PNG or TIFF"
_KINDS = {
    ".dcm .dicom .ima": ("a DICOM image", _BIOFORMATS),
    ".dm2 .dm3 .dm4 .dm5": ("a Gatan DigitalMicrograph file", "Save it there as TIFF"),
    ".emd .ser .emi": ("an FEI Velox or TIA file", "Export it there as TIFF or MRC"),
    ".nii .nii.gz": ("a NIfTI volume", _BIOFORMATS),
    ".nrrd .nhdr .mha .mhd": ("an ITK volume", _EXPORT),
    ".h5 .hdf5 .hdf .nxs": ("an HDF5 file", "Read its data set with h5py, or export it as TIFF"),
    ".npz .mat": ("an archive of arrays", "Save the one array as .npy or TIFF"),
    ".ims": ("an Imaris file", _BIOFORMATS),
    ".oib .oif .oir .vsi": ("an Olympus file", _BIOFORMATS),
    ".zvi": ("a Zeiss AxioVision file", _BIOFORMATS),
    ".lof .xlef .lei": ("a Leica file", _BIOFORMATS),
    ".mrxs .vms .isyntax": ("a whole-slide image", _BIOFORMATS),
    ".ics .ids .sld .spe .sif .cxd .dcimg .im7 .seq": ("a camera's own format", _BIOFORMATS),
    ".mraw .cih .cihx": ("a Photron recording", "Export it as AVI or TIFF"),
    ".spm .ibw .gwy .sxm .jpk": ("a probe microscope's scan", "Export it as TIFF with Gwyddion"),
    ".fits .fit .fts": ("a FITS image", _EXPORT),
    ".dng .nef .cr2 .cr3 .arw .orf .raf .rw2": ("a camera raw file", "Develop it to TIFF"),
    ".raw": ("a file of bare pixels", "Import it in Fiji with its size, and save it as TIFF"),
    ".gif": ("a GIF picture", _PLAIN),
    ".webp": ("a WebP picture", _PLAIN),
    ".jp2 .j2k .jpx": ("a JPEG 2000 picture", _PLAIN),
    ".heic .heif .avif .jxl": ("a HEIF, AVIF or JPEG XL picture", _PLAIN),
    ".pgm .ppm .pbm .pnm": ("a Netpbm picture", _PLAIN),
    ".psd .tga .exr .pcx": ("a graphics program's picture", _PLAIN),
    ".flv .mts .m2ts .3gp .ogv": ("a movie of a rare kind", "Convert it to MP4 or AVI"),
}


def refusal(path: PurePath) -> str | None:
    """What the file is by its name, and the way forward."""
    for suffixes, (kind, remedy) in _KINDS.items():
        if path.name.lower().endswith(tuple(suffixes.split())):
            return f"It is {kind}, which this program does not read. {remedy}."
    return None
