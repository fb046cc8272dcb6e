"""Reads raster images with their depth, transparency, polarity, rotation and frames.

Pillow reads most of them. But it cuts colour to 8 bits, and misses or misreads some kinds of grey.
Such PNGs go to pypng, and `tiff` decides for each page of a TIFF.
"""

import itertools
import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from studies._files.contents import Frame, Images
from studies._files.formats import limits
from studies._files.formats.frames import ORIENTATION_TAG, pillow_frame, to_frame
from studies._files.formats.tiff import read_tiff
from sweep import ReadReport


def read_images(path: Path, fmt: str) -> Images:
    """Return the frames of a file whose format Pillow calls `fmt`, or raise ValueError."""
    report = ReadReport(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # of sizes below our own limit, and of tags
            frames = read_tiff(report) if fmt == "TIFF" else list(_read_frames(path, fmt))
    except Image.DecompressionBombError:
        raise limits.too_many_pixels("its") from None
    except Image.UnidentifiedImageError:
        raise ValueError(f"it is a damaged {fmt}, or one of a kind that cannot be read") from None
    if not frames:
        raise ValueError(f"it is a damaged {fmt}, with no image in it")
    if not all(np.isfinite(frame.grey).all() for frame in frames):
        raise ValueError("it holds NaN or infinite pixels")
    return Images(report, frames)


def _read_frames(path: Path, fmt: str) -> Iterator[Frame]:
    """Yield the frames of any format but TIFF, checking their size before each is decoded."""
    with Image.open(path, formats=[fmt]) as opened:
        # A photograph's further frames are previews.
        count = 1 if fmt == "JPEG" else getattr(opened, "n_frames", 1)
        limits.check_pixels(math.prod(opened.size) * count)
        if fmt == "PNG" and _needs_pypng(path, opened):
            if count > 1:
                raise ValueError("it is an animated PNG of a depth that cannot be read")
            yield _pypng_frame(path, opened)
            return
        pixels = 0
        for image in itertools.islice(ImageSequence.Iterator(opened), count):
            pixels += math.prod(image.size)  # a GIF's frames can grow
            limits.check_pixels(pixels)
            yield pillow_frame(image)


def _needs_pypng(path: Path, image: Image.Image) -> bool:
    """Return whether a PNG has several bands of 16 bits, or a transparent grey of under 8."""
    with path.open("rb") as file:
        depth, colour_type = file.read(26)[24:]  # two bytes of its IHDR chunk
    if colour_type == 0:  # grey alone
        return depth < 8 and "transparency" in image.info
    return depth == 16


def _pypng_frame(path: Path, image: Image.Image) -> Frame:
    """Decode a PNG at its full depth. Pillow's `image` gives only its size and orientation."""
    import png

    with path.open("rb") as file:
        stream = b"".join(data for name, data in png.Reader(file).chunks() if name == b"IDAT")
        limits.check_stream(zlib.decompressobj(), stream, expected=8 * math.prod(image.size))
        file.seek(0)
        width, height, rows, info = png.Reader(file).read()
        samples = np.array([np.asarray(row) for row in rows]).reshape(height, width, -1)
    white = 2.0 ** info["bitdepth"] - 1
    if "transparent" in info:
        samples = np.dstack([samples, white * (samples != info["transparent"]).any(axis=2)])
    return to_frame(samples, white, image.getexif().get(ORIENTATION_TAG))
