"""Reads the images of a TIFF file at their full depth.

A TIFF is a list of pages, each with tags that describe its samples: the values of the bands at each
pixel. A page holds one plane, which is a 2-D image, or stands for several; see `tiff_stacks`.
tifffile lists the pages and decodes what Pillow would cut to 8 bits or misread. Pillow decodes the
rest, since it knows more compressions.
"""

import lzma
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from studies._files.contents import Frame
from studies._files.formats import limits, tiff_stacks
from studies._files.formats.frames import ORIENTATION_TAG, pillow_frame, to_frame
from studies._files.report import Report

# Values of the tags PhotometricInterpretation, ExtraSamples, SampleFormat and Compression.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = 0, 1, 2, 3
_PREMULTIPLIED_ALPHA, _ALPHA = (1,), (2,)
_UNSIGNED = 1
_UNCOMPRESSED, _PACKBITS = 1, 32773
_DECOMPRESSORS: dict[int, Any] = {
    8: zlib.decompressobj,
    32946: zlib.decompressobj,
    34925: lzma.LZMADecompressor,
}


def read_tiff(report: Report) -> list[Frame]:
    """Return a frame for each plane of the report's file, leaving out thumbnails."""
    import tifffile

    with tifffile.TiffFile(report.path) as file:
        pages: list[Any] = [page for page in file.pages if not getattr(page, "is_reduced", False)]
        if not pages:
            return []
        tiff_stacks.check_complete(file)
        counted = list(zip(pages, tiff_stacks.plane_counts(file, pages), strict=True))
        limits.check_pixels(sum(k * page.imagelength * page.imagewidth for page, k in counted))
        limits.check_size(sum(k * page.nbytes for page, k in counted))
        frames = []
        for page, count in counted:
            if count > 1:
                frames += [_plane_frame(page, s) for s in tiff_stacks.read_planes(page, count)]
            else:
                frames.append(_page_frame(page))
        tiff_stacks.warn_of_axes(file, len(frames), report)
        return frames


def _page_frame(page: Any) -> Frame:
    """Decode a page of one plane, by whichever library reads it right."""
    bits = np.max(page.bitspersample)
    # A tile is unpacked whole, even where it overhangs the image.
    segment_bytes = limits.check_size(math.prod(page.chunks) * math.ceil(bits / 8))
    is_deep = bits > 8 or page.sampleformat != _UNSIGNED
    has_extra_band = page.samplesperpixel > (1 if page.photometric == _BLACK_IS_ZERO else 3)
    is_raw = page.photometric <= _RGB and page.compression == _UNCOMPRESSED
    if not (is_deep or (has_extra_band and is_raw)):
        return _pillow_page(page)
    _check_grey_or_rgb(page)
    if decompressor := _DECOMPRESSORS.get(page.compression):
        segments = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
        for stream, _ in segments:
            limits.check_stream(decompressor(), stream or b"", segment_bytes)
    try:
        samples = page.asarray(squeeze=False)
    except (ValueError, ImportError, NotImplementedError, AttributeError):
        if not _needs_imagecodecs(page):
            raise
        # Of the deep kinds, Pillow reads only these two greys exactly.
        if page.samplesperpixel > 1 or page.dtype.name not in ("uint16", "float32"):
            raise ValueError(
                "its compression needs the package imagecodecs; or save it uncompressed"
            ) from None
        return _apply_polarity(page, _pillow_page(page)._replace(white=_white(page)))
    return _plane_frame(page, samples)


def _needs_imagecodecs(page: Any) -> bool:
    """Return whether a page's compression, predictor or depth is beyond tifffile on its own."""
    is_known = page.compression in (_UNCOMPRESSED, _PACKBITS, *_DECOMPRESSORS)
    return not (is_known and page.predictor in (1, 2) and page.bitspersample in (8, 16, 32, 64))


def _pillow_page(page: Any) -> Frame:
    with Image.open(page.parent.filehandle.path, formats=["TIFF"]) as image:
        image.seek(page.index)
        return pillow_frame(image)


def _check_grey_or_rgb(page: Any) -> None:
    is_plain = page.photometric <= _RGB and page.imagedepth == 1
    is_real = page.dtype is not None and page.dtype.kind in "iuf"
    if not (is_plain and is_real and page.extrasamples in ((), _PREMULTIPLIED_ALPHA, _ALPHA)):
        raise ValueError("it is a TIFF of a kind that cannot be read: neither grey nor RGB")


def _white(page: Any) -> float | None:
    """Return the value of a full sample. Only unsigned integers define one."""
    return 2.0**page.bitspersample - 1 if page.dtype.kind == "u" else None


def _plane_frame(page: Any, samples: NDArray[Any]) -> Frame:
    """Make a frame from samples in tifffile's five dimensions, as the page's tags describe them."""
    samples = np.moveaxis(samples[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    orientation = page.tags.valueof(ORIENTATION_TAG)
    if page.photometric == _PALETTE:
        return to_frame((page.colormap.T >> 8)[samples[..., 0]], 255.0, orientation)
    _check_grey_or_rgb(page)
    if page.extrasamples == _PREMULTIPLIED_ALPHA:
        limits.check_size(8 * samples.size)
        samples = samples.astype(np.float64)
        samples[..., :-1] *= (_white(page) or 1) / np.where(samples[..., -1:], samples[..., -1:], 1)
    return _apply_polarity(page, to_frame(samples, _white(page), orientation))


def _apply_polarity(page: Any, frame: Frame) -> Frame:
    """Return a frame in which 0 is black, whichever way its page has it."""
    if page.photometric != _WHITE_IS_ZERO:
        return frame
    if frame.white is None:
        raise ValueError("it is a TIFF in which 0 is white, but nothing says what is black")
    return frame._replace(grey=frame.white - frame.grey)
