"""Raster images, with their depth, transparency, polarity, rotation and frames.

Pillow reads most. It cuts colour to 8 bits, and misses or misreads some kinds of grey.
"""

import itertools
import lzma
import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from studies._files import tiff_stacks
from studies._files.contents import Frame, Images
from studies._files.limits import bounded

_MAX_PIXELS = 64_000_000
_SHRINK = "save fewer or smaller images"
_LUMA = np.array([0.299, 0.587, 0.114])
_ORIENTATION = 0x0112  # the tag
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = 0, 1, 2, 3
_DECOMPRESSORS: dict[int, Any] = {
    8: zlib.decompressobj,
    32946: zlib.decompressobj,
    34925: lzma.LZMADecompressor,
}
_PADDING = 2**20  # bytes that a writer may compress beyond those of the pixels


def read_images(path: Path, kind: str) -> Images:
    """Raises ValueError or OSError."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of sizes below our own limit, and of tags
            images = _tiff(path) if kind == "TIFF" else Images(list(_by_pillow(path, kind)))
    except Image.DecompressionBombError:
        raise ValueError(f"its pixels are past the limit of {_MAX_PIXELS:,}; {_SHRINK}") from None
    except Image.UnidentifiedImageError:
        raise ValueError(f"it is a damaged {kind}, or one of a kind that cannot be read") from None
    except (ValueError, OSError, MemoryError):
        raise
    except Exception as error:  # each decoder has errors of its own
        raise ValueError(f"it is a damaged {kind} ({error})") from None
    if not images.frames:
        raise ValueError(f"it is a damaged {kind}, with no image in it")
    if not all(np.isfinite(frame.grey).all() for frame in images.frames):
        raise ValueError("it holds NaN or infinite pixels")
    return images


def _check_size(count: int) -> None:
    if count > _MAX_PIXELS:
        raise ValueError(f"its {count:,} pixels are past the limit of {_MAX_PIXELS:,}; {_SHRINK}")


def _check_stream(decompressor: Any, stream: bytes, expected: int) -> None:
    """Refuse a stream far longer than its pixels, which pypng and tifffile would unpack whole."""
    most = 2 * expected + _PADDING
    if len(decompressor.decompress(stream, most)) == most:
        raise ValueError("it is damaged: it unpacks to far more than its pixels; save it again")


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
            yield _png(path, opened)
            return
        pixels = 0
        for image in itertools.islice(ImageSequence.Iterator(opened), count):
            _check_size(pixels := pixels + math.prod(image.size))  # a GIF's frames can grow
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


def _png(path: Path, image: Image.Image) -> Frame:
    import png

    with path.open("rb") as file:
        stream = b"".join(data for kind, data in png.Reader(file).chunks() if kind == b"IDAT")
        _check_stream(zlib.decompressobj(), stream, 8 * math.prod(image.size))
        file.seek(0)
        width, height, rows, info = png.Reader(file).read()
        samples = np.array([np.asarray(row) for row in rows]).reshape(height, width, -1)
    white = 2.0 ** info["bitdepth"] - 1
    if "transparent" in info:
        samples = np.dstack([samples, white * (samples != info["transparent"]).any(axis=2)])
    return _frame(samples, white, image.getexif().get(_ORIENTATION))


def _tiff(path: Path) -> Images:
    import tifffile

    with tifffile.TiffFile(path) as file:
        pages: list[Any] = [page for page in file.pages if not getattr(page, "is_reduced", False)]
        if not pages:
            return Images([])
        tiff_stacks.check_complete(file)
        runs = list(zip(pages, tiff_stacks.plane_counts(file, pages), strict=True))
        _check_size(sum(count * page.imagelength * page.imagewidth for page, count in runs))
        bounded(sum(count * page.nbytes for page, count in runs))
        frames = [frame for page, count in runs for frame in _page_frames(path, page, count)]
        return Images(frames, doubts=tiff_stacks.stack_doubts(file, len(frames)))


def _page_frames(path: Path, page: Any, count: int) -> list[Frame]:
    if count > 1:
        return [_plane(page, samples) for samples in tiff_stacks.contiguous_planes(page, count)]
    # A tile is unpacked whole, even where it overhangs the image.
    segment_bytes = bounded(math.prod(page.chunks) * math.ceil(np.max(page.bitspersample) / 8))
    is_deep = np.max(page.bitspersample) > 8 or page.sampleformat != 1
    is_odd = page.samplesperpixel > 1 + 2 * (page.photometric != _BLACK_IS_ZERO)
    if is_deep or (is_odd and page.photometric <= _RGB and page.compression == 1):
        return [_deep_page(path, page, segment_bytes)]
    return [_pillow_page(path, page)]


def _pillow_page(path: Path, page: Any) -> Frame:
    with Image.open(path, formats=["TIFF"]) as image:
        image.seek(page.index)
        return _pillow_frame(image)


def _deep_page(path: Path, page: Any, segment_bytes: int) -> Frame:
    _check_plain(page)
    if decompressor := _DECOMPRESSORS.get(page.compression):
        for stream, _ in page.parent.filehandle.read_segments(
            page.dataoffsets, page.databytecounts
        ):
            _check_stream(decompressor(), stream or b"", segment_bytes)
    try:
        samples = page.asarray(squeeze=False)
    except (ValueError, ImportError, NotImplementedError, AttributeError) as error:
        if "imagecodecs" not in str(error):
            raise
        if page.samplesperpixel > 1 or page.dtype.name not in ("uint16", "float32"):
            raise ValueError(
                "its compression needs the package imagecodecs; or save it uncompressed"
            ) from None
        return _with_polarity(page, _pillow_page(path, page)._replace(white=_white(page)))
    return _plane(page, samples)


def _check_plain(page: Any) -> None:
    is_plain = page.photometric <= _RGB and page.imagedepth == 1 and page.dtype is not None
    if (
        not is_plain
        or page.dtype.kind not in "iuf"
        or list(page.extrasamples) not in ([], [1], [2])
    ):
        raise ValueError("it is a TIFF of a kind that cannot be read: neither grey nor RGB")


def _white(page: Any) -> float | None:
    return 2.0**page.bitspersample - 1 if page.dtype.kind == "u" else None


def _plane(page: Any, samples: NDArray[Any]) -> Frame:
    """Make a frame from samples in tifffile's five dimensions, as the page's tags describe them."""
    samples = np.moveaxis(samples[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    orientation = page.tags.valueof(_ORIENTATION)
    if page.photometric == _PALETTE:
        return _frame((page.colormap.T >> 8)[samples[..., 0]], 255.0, orientation)
    _check_plain(page)
    if list(page.extrasamples) == [1]:  # the colours have been multiplied by the opacity
        bounded(8 * samples.size)
        samples = samples.astype(np.float64)
        samples[..., :-1] *= (_white(page) or 1) / np.where(samples[..., -1:], samples[..., -1:], 1)
    return _with_polarity(page, _frame(samples, _white(page), orientation))


def _with_polarity(page: Any, frame: Frame) -> Frame:
    if page.photometric != _WHITE_IS_ZERO:
        return frame
    if frame.white is None:
        raise ValueError("it is a TIFF in which 0 is white, but nothing says what is black")
    return frame._replace(grey=frame.white - frame.grey)
