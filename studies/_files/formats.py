"""Opens a file by what its first bytes say it is."""

import re
import struct
import zipfile
import zlib
from functools import lru_cache
from pathlib import Path

import sweep
from studies._files.arrays import Arrays
from studies._files.contents import Images, Reading, Table
from studies._files.images import read_images
from studies._files.limits import bounded
from studies._files.text import read_table

# Each needs a byte that text does not have, where text could begin alike.
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK(\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "IDX": rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x05]",
    "mat": rb"MATLAB 5.{116}(\0\x01IM|\x01\0MI)",
    "mat 7.3": rb"MATLAB 7\.3.{114}\0\x02IM",
    "Parquet": rb"PAR1.{0,30}[\0-\x08\x15]",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}.\0\0\0",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF.{4}WEBP",
}
_NOT_READ = {
    "HDF5 or netCDF": rb"\x89HDF|CDF[\x01\x02\x05]",
    "Feather or Arrow": rb"ARROW1\0|FEA1",
    "an old Excel or Office file": rb"\xd0\xcf\x11\xe0",
    "a PDF": rb"%PDF-",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an R data file": rb"RD[AX][23]\n|X\n\0\0\0",
    "an SQLite database": rb"SQLite format 3\0",
    "a compressed archive": rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
    "HEIC, AVIF or a video": rb".{4}ftyp",
    "JPEG 2000 or JPEG XL": rb"\0\0\0\x0c(jP  |JXL )|\xff\x4f\xff\x51|\xff\x0a",
    "a Netpbm image": rb"P[4-7f]\n",
    "FITS": rb"SIMPLE  =",
    "DICOM": rb".{128}DICM",
    "a Stata, SPSS or SAS file": rb"<stata_dta>|\$FL[23]|\0{12}\xc2\xea\x81",
}
_ADVICE = "save it as CSV, .npy or PNG"


def read_file(path: Path, reading: Reading, *, may_be_infinite: bool = False) -> Images | Table:
    """The result is shared, and must not be changed."""
    own = reading.for_contents()
    try:
        status = path.stat()
        version = status.st_mtime_ns, bounded(status.st_size)
        return _read(path, own, may_be_infinite, (path.absolute(), *version))
    except sweep.InputError:
        raise
    except MemoryError as error:
        raise sweep.InputError(f"cannot read {path}: not enough memory. {error}") from None
    except (OSError, ValueError, EOFError, struct.error, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise sweep.InputError(f"cannot read {path}: {reason}") from None


def _kind(start: bytes, signatures: dict[str, bytes]) -> str:
    return next((kind for kind, mark in signatures.items() if re.match(mark, start, re.S)), "")


@lru_cache(maxsize=16)
def _read(path: Path, reading: Reading, may_be_infinite: bool, _version: object) -> Images | Table:
    with path.open("rb") as file:
        start = file.read(512)
    kind = _kind(start, _SIGNATURES)
    if kind in ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP"):
        return read_images(path, kind)
    if kind:
        return _arrays(Arrays(path, reading.variable, may_be_infinite=may_be_infinite), kind)
    if other := _kind(start, _NOT_READ):
        raise sweep.InputError(f"{path} is {other}, which is not read; {_ADVICE}")
    if re.search(rb"[\x01-\x08\x0e-\x19]", start) and b"\0" not in start[:4] and start[0] < 0xFE:
        raise sweep.InputError(f"{path} is neither text nor of a format that is read; {_ADVICE}")
    return read_table(path, reading, may_be_infinite=may_be_infinite)


def _arrays(arrays: Arrays, kind: str) -> Images | Table:
    try:
        if kind in ("IDX", "gzip"):
            return arrays.idx(compressed=kind == "gzip")
        if kind.startswith("mat"):
            return arrays.mat(is_hdf5=kind != "mat")
        return {"npy": arrays.npy, "npz": arrays.npz, "Parquet": arrays.parquet}[kind]()
    except (ValueError, OSError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"it is a damaged {kind} file ({error})") from None
