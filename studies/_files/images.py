"""Raster images, with their depth, transparency, polarity, rotation and frames.

Pillow reads most. It cuts colour to 8 bits, and misses or misreads some kinds of grey.
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from studies._files.contents import Frame, Images

_MAX_PIXELS = 64_000_000
_LUMA = np.array([0.299, 0.587, 0.114])
_ORIENTATION = 0x0112  # the tag
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2


def read_images(path: Path, kind: str) -> Images:
    """Raises ValueError or OSError."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of sizes below our own limit, and of tags
            frames = list(_tiff(path) if kind == "TIFF" else _by_pillow(path, kind))
    except Image.UnidentifiedImageError:
        raise ValueError(f"it is a damaged {kind}, or one of a kind that cannot be read") from None
    except (ValueError, OSError, MemoryError):
        raise
    except Exception as error:  # each decoder has errors of its own
        raise ValueError(f"it is a damaged {kind} ({error})") from None
    if not frames:
        raise ValueError(f"it is a damaged {kind}, with no image in it")
    if not all(np.isfinite(frame.grey).all() for frame in frames):
        raise ValueError("it holds NaN or infinite pixels")
    return Images(frames)


def _check_size(count: int) -> None:
    if count > _MAX_PIXELS:
        raise ValueError(f"its {count:,} pixels are past the limit of {_MAX_PIXELS:,}")


def _frame(samples: NDArray[Any], white: float | None, orientation: int | None) -> Frame:
    """From (height, width, bands): grey or RGB, and then perhaps opacity."""
    samples = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    samples = samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples
    samples = samples[::-1] if orientation in (3, 4, 7, 8) else samples
    grey, bands = samples[..., 0].astype(np.float64), samples.shape[2]
    if bands > 2 and (samples[..., :2] != samples[..., 1:3]).any():
        grey = sum(weight * samples[..., band] for band, weight in enumerate(_LUMA))  # type: ignore[assignment]
        grey = grey if white is None else grey.clip(0, white)
    is_opaque = bands % 2 or (samples[..., -1] == (white or 1)).all()
    return Frame(grey, white, 1.0 if is_opaque else samples[..., -1] / (white or 1))


def _by_pillow(path: Path, kind: str) -> Iterator[Frame]:
    with Image.open(path, formats=[kind]) as opened:
        # A photograph's further frames are previews.
        count = 1 if kind == "JPEG" else getattr(opened, "n_frames", 1)
        _check_size(math.prod(opened.size) * count)
        if kind == "PNG" and _is_beyond_pillow(path, opened):
            if count > 1:
                raise ValueError("it is an animated PNG of a depth that cannot be read")
            yield _png(path, opened.getexif().get(_ORIENTATION))
            return
        for image in itertools.islice(ImageSequence.Iterator(opened), count):
            yield _pillow_frame(image)


def _pillow_frame(image: Image.Image) -> Frame:
    image.load()  # which turns a TIFF, and removes its tag
    orientation = image.getexif().get(_ORIENTATION)
    if not image.mode.startswith(("I", "F")):
        return _frame(np.asarray(image.convert("RGBA")), 255.0, orientation)
    grey, white = np.asarray(image), 65535.0 if image.mode.startswith("I;16") else None
    opacity = (grey != image.info.get("transparency")) * (white or 1)
    return _frame(np.dstack([grey, opacity]), white, orientation)


def _is_beyond_pillow(path: Path, image: Image.Image) -> bool:
    with path.open("rb") as file:
        depth, colour = file.read(26)[24:]
    return (depth == 16 and colour != 0) or (
        depth < 8 and not colour and "transparency" in image.info
    )


def _png(path: Path, orientation: int | None) -> Frame:
    import png

    with path.open("rb") as file:
        width, height, rows, info = png.Reader(file).read()
        samples = np.array([np.asarray(row) for row in rows]).reshape(height, width, -1)
    white = 2.0 ** info["bitdepth"] - 1
    if "transparent" in info:
        samples = np.dstack([samples, white * (samples != info["transparent"]).any(axis=2)])
    return _frame(samples, white, orientation)


def _tiff(path: Path) -> Iterator[Frame]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        pages: list[Any] = [page for page in file.pages if not getattr(page, "is_reduced", False)]
        _check_size(sum(page.imagelength * page.imagewidth for page in pages))
        for page in pages:
            is_deep = np.max(page.bitspersample) > 8 or page.sampleformat != 1
            is_odd = page.samplesperpixel > 1 + 2 * (page.photometric != _BLACK_IS_ZERO)
            if is_deep or (is_odd and page.photometric <= _RGB and page.compression == 1):
                yield _deep_page(path, page)
            else:
                yield _pillow_page(path, page)


def _pillow_page(path: Path, page: Any) -> Frame:
    with Image.open(path, formats=["TIFF"]) as image:
        image.seek(page.index)
        return _pillow_frame(image)


def _deep_page(path: Path, page: Any) -> Frame:
    colours, extra = 3 if page.photometric == _RGB else 1, list(page.extrasamples)
    is_plain = page.photometric <= _RGB and page.imagedepth == 1 and page.dtype is not None
    if not is_plain or page.dtype.kind not in "iuf" or extra not in ([], [1], [2]):
        raise ValueError("it is a TIFF of a kind that cannot be read: neither grey nor RGB")
    white = 2.0**page.bitspersample - 1 if page.dtype.kind == "u" else None
    try:
        samples = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
        samples = samples.reshape(page.imagelength, page.imagewidth, -1).astype(np.float64)
        if extra == [1]:  # the colours have been multiplied by the opacity
            samples[..., :-1] *= (white or 1) / np.where(samples[..., -1:], samples[..., -1:], 1)
        frame = _frame(samples, white, page.tags.valueof(_ORIENTATION))
    except (ValueError, ImportError, NotImplementedError, AttributeError) as error:
        if "imagecodecs" not in str(error):
            raise
        if colours + len(extra) > 1 or page.dtype.name not in ("uint16", "float32"):
            raise ValueError(
                "its compression needs the package imagecodecs; or save it uncompressed"
            ) from None
        frame = _pillow_page(path, page)._replace(white=white)
    if page.photometric != _WHITE_IS_ZERO:
        return frame
    if white is None:
        raise ValueError("it is a TIFF in which 0 is white, but nothing says what is black")
    return frame._replace(grey=white - frame.grey)
