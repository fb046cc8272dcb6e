"""Recognises a file's format by its first bytes, whatever its suffix, and reads its contents.

The readers of the binary formats raise ValueError with a reason, and their libraries raise what
they like. Here such a failure becomes an InputError that names the file.
"""

import re
from functools import lru_cache
from pathlib import Path

from studies._files.contents import Images, Table
from studies._files.formats import array_files, limits
from studies._files.formats.arrays import ArrayConverter
from studies._files.formats.images import read_images
from studies._files.formats.text import read_text_table
from studies._files.options import ReadOptions
from sweep import InputError, ReadReport, read_table

_CACHED_FILES = 16  # a problem's hooks and instances read the same files; more hold more memory
_START_BYTES = 512  # enough for every signature

# Where text could begin like a format, its signature includes a byte that text does not have.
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
# These are recognised only so that the error can say what the file is.
_UNSUPPORTED = {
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


def read_file(path: Path, options: ReadOptions, *, is_cost: bool = False) -> Images | Table:
    """Return a file's contents. The caller may add to the report, which is a copy.

    The rest is cached, and must not be changed. Only a cost matrix may hold infinite values.
    """
    try:
        status = path.stat()
        version = path.absolute(), status.st_mtime_ns, limits.check_size(status.st_size)
        contents = _read(path, options.for_contents(), is_cost, version)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"cannot read {path}: not enough memory. {error}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from None
    return contents._replace(report=contents.report.copy())


def _match(start: bytes, signatures: dict[str, bytes]) -> str:
    """Return the name of the first signature that matches the start of a file, or ""."""
    return next((name for name, mark in signatures.items() if re.match(mark, start, re.S)), "")


@lru_cache(maxsize=_CACHED_FILES)
def _read(path: Path, options: ReadOptions, is_cost: bool, _version: object) -> Images | Table:
    """Read a file. `_version` is only part of the cache's key, so that an edit is noticed."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if file_type := _match(start, _SIGNATURES):
        convert = ArrayConverter(ReadReport(path), options.variable, is_cost)
        try:
            return _read_binary(path, file_type, convert)
        except (ValueError, OSError, MemoryError):
            raise
        except Exception as error:  # each library has errors of its own
            raise ValueError(f"it is a damaged {file_type} file ({error})") from None
    if other := _match(start, _UNSUPPORTED):
        raise InputError(f"{path} is {other}, which is not read; {_ADVICE}")
    # Text has no control characters, unless it is UTF-16 or UTF-32: then a NUL or a BOM is near.
    if re.search(rb"[\x01-\x08\x0e-\x19]", start) and b"\0" not in start[:4] and start[0] < 0xFE:
        raise InputError(f"{path} is neither text nor of a format that is read; {_ADVICE}")
    return read_text_table(path, options, is_cost)


def _read_binary(path: Path, file_type: str, convert: ArrayConverter) -> Images | Table:
    """Read a file of one of `_SIGNATURES`. Slow or optional libraries are imported on demand."""
    if file_type == "npy":
        return convert.array(array_files.load_npy(path))
    if file_type in ("IDX", "gzip"):
        return convert.array(array_files.load_idx(path, compressed=file_type == "gzip"))
    if file_type == "npz":
        return array_files.read_npz(path, convert)
    if file_type in ("mat", "mat 7.3"):
        from studies._files.formats.matlab import read_matlab

        return read_matlab(path, convert, is_hdf5=file_type == "mat 7.3")
    if file_type == "Parquet":
        columns = read_table(path, max_bytes=limits.MAX_BYTES).columns
        return convert.columns([(column.name, column.values) for column in columns])
    return read_images(path, file_type)
