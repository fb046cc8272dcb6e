"""Opens a file by what its first bytes say it is."""

import gzip
import math
import struct
import warnings
import zipfile
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

import sweep
from studies._files.tables import Table, read_table
from studies._parameters import Decimal, Floats

_MAX_BYTES, _MAX_PIXELS = 2**30, 64_000_000
_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_LUMA = np.array([0.299, 0.587, 0.114])


class Images(NamedTuple):
    stack: NDArray[Any]  # (items, height, width)
    white: float | None = None  # where the format defines it
    opacity: Floats | float = 1.0
    classes: NDArray[Any] | None = None


def read_file(path: Path, decimal: Decimal) -> Images | Table:
    """The result is shared, and must not be changed."""
    try:
        status = path.stat()
        return _read(path, decimal, status.st_mtime_ns, _bounded(path, status.st_size))
    except sweep.InputError:
        raise
    except (OSError, ValueError, EOFError, struct.error, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise sweep.InputError(f"cannot read {path}: {reason}") from None


def _bounded(path: Path, size: int) -> int:
    if size > _MAX_BYTES:
        raise sweep.InputError(f"{path} holds {size:,} bytes, past the limit of {_MAX_BYTES:,}")
    return size


@lru_cache(maxsize=16)
def _read(path: Path, decimal: Decimal, *_version: int) -> Images | Table:
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"\x93NUMPY":
        return _from_array(np.array(np.load(path, mmap_mode="r")))
    if start.startswith(b"PK"):
        return _npz(path)
    if start.startswith(b"\x1f\x8b") or (start[:2] == b"\0\0" and start[2:3] != b"\xfe"):
        return _from_array(_idx(path, compressed=start[0] != 0))
    try:
        return _image(path)
    except UnidentifiedImageError:
        return read_table(path, decimal)


def _image(path: Path) -> Images:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our limit is lower
        try:
            opened = Image.open(path, formats=["PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP"])
        except Image.DecompressionBombError as error:
            raise ValueError(error) from None
    with opened:
        if (count := math.prod(opened.size)) > _MAX_PIXELS:
            raise ValueError(f"its {count:,} pixels are past the limit of {_MAX_PIXELS:,}")
        image = ImageOps.exif_transpose(opened)
        if image.mode.startswith(("I", "F")):  # converting would clip these to 8 bits
            grey = np.asarray(image, np.float64)
            opaque = grey != image.info.get("transparency")
            return Images(grey[None], None if image.mode == "F" else 65535.0, opaque * 1.0)
        rgba = np.asarray(image.convert("RGBA"))
    grey = rgba[..., 0] * 1.0
    if (rgba[..., :2] != rgba[..., 1:3]).any():
        grey = sum(weight * rgba[..., band] for band, weight in enumerate(_LUMA)).clip(0, 255)  # type: ignore[union-attr]
    return Images(grey[None], 255.0, rgba[..., 3] / 255)


def _idx(path: Path, *, compressed: bool) -> NDArray[Any]:
    with gzip.open(path) if compressed else path.open("rb") as file:
        zeros, kind, dimensions = struct.unpack(">HBB", file.read(4))
        if zeros or kind not in _IDX_TYPES:
            raise ValueError("it is not an IDX file; unpack other compressed files first")
        shape = struct.unpack(f">{dimensions}I", file.read(4 * dimensions))
        size = _bounded(path, math.prod(shape) * np.dtype(_IDX_TYPES[kind]).itemsize)
        if dimensions == 1:
            raise ValueError("it holds labels, not images")
        if len(content := file.read(size)) < size:
            raise ValueError(f"it ends after {len(content):,} of {size:,} bytes")
    return np.frombuffer(content, _IDX_TYPES[kind]).reshape(shape)


def _npz(path: Path) -> Images | Table:
    with zipfile.ZipFile(path) as archive:
        _bounded(path, sum(member.file_size for member in archive.infolist()))
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError("it is a workbook or an archive, not an .npz file; save it as CSV")
    with np.load(path) as file:
        arrays = dict(file)
    if "points" in arrays:
        points = _numeric(arrays["points"]).reshape(len(arrays["points"]), -1)
        columns = {f"x{axis}": column for axis, column in enumerate(points.T)}
        columns |= {"weight": _numeric(arrays["weights"])} if "weights" in arrays else {}
        texts = {"label": list(map(str, arrays["labels"]))} if "labels" in arrays else {}
        return Table(np.column_stack(list(columns.values())) * 1.0, list(columns), texts)
    if "images" in arrays and arrays["images"].ndim == 3:
        return Images(_numeric(arrays["images"]), classes=arrays.get("labels"))
    if len(arrays) != 1:
        raise ValueError(f"it holds {', '.join(arrays)}; save one array, `points` or `images`")
    return _from_array(*arrays.values())


def _numeric(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}, not an array of numbers")
    if not np.isfinite(array).all():
        raise ValueError("it holds NaN or infinite entries")
    return array


def _from_array(array: NDArray[Any]) -> Images | Table:
    if _numeric(array).ndim > 3 or (array.ndim == 3 and array.shape[2] <= 4 < array.shape[1]):
        raise ValueError(
            f"its shape is {array.shape}; a stack is (items, height, width), and colours must be "
            "made grey first"
        )
    if array.ndim == 3:
        return Images(array)
    return Table(np.atleast_2d(array).astype(np.float64), [], {})
