"""Reads the images of a TIFF file at their full depth.

A TIFF is a list of pages, each with tags that describe its samples: the values of the bands at each
pixel. A plane is one 2-D image, and usually each has a page. But ImageJ, MetaMorph and tifffile can
write one page for many consecutive planes, and give their number only in a description. ImageJ and
OME also arrange planes along axes, such as time and depth.

tifffile lists the pages and decodes what Pillow would cut to 8 bits or misread. Pillow decodes the
rest, since it knows more compressions. `file` and `page` are tifffile's objects throughout.
"""

import json
import lzma
import math
import re
import zlib
from typing import Any

import numpy as np
from PIL import Image

from studies._files.contents import Frame
from studies._files.formats import limits
from studies._files.formats.frames import ORIENTATION_TAG, pillow_frame, to_frame
from sweep import ReadReport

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
# Each format's keys for the lengths of its axes, with our words for them.
_IMAGEJ_AXES = {"frames": "time points", "slices": "slices", "channels": "channels"}
_OME_AXES = {"SizeT": "time points", "SizeZ": "slices", "SizeC": "channels"}


def read_tiff(report: ReadReport) -> list[Frame]:
    """Return a frame for each plane of the report's file, leaving out thumbnails."""
    import tifffile

    with tifffile.TiffFile(report.path) as file:
        pages: list[Any] = [page for page in file.pages if not getattr(page, "is_reduced", False)]
        if not pages:
            return []
        _check_complete(file)
        counted = list(zip(pages, _plane_counts(file, pages), strict=True))
        limits.check_pixels(sum(k * page.imagelength * page.imagewidth for page, k in counted))
        limits.check_size(sum(k * page.nbytes for page, k in counted))
        frames = []
        for page, count in counted:
            if count > 1:
                frames += [_plane_frame(page, s) for s in _read_planes(page, count)]
            else:
                frames.append(_page_frame(page))
        _warn_of_axes(file, len(frames), report)
        return frames


def _check_complete(file: Any) -> None:
    """Raise ValueError unless the list of pages ends properly; tifffile ignores a broken link."""
    file.filehandle.seek(file.pages.next_page_offset)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError(
            f"it is cut short or damaged after page {len(file.pages):,}; copy or save it again"
        )


def _plane_counts(file: Any, pages: list[Any]) -> list[int]:
    """Return for each page its number of planes: its own, and those stored right after it."""
    counts = [_truncated_planes(page) for page in pages]
    declared = 1
    if file.is_stk:  # MetaMorph's
        declared = int(file.stk_metadata["NumberPlanes"])
    elif file.is_imagej:
        declared = math.prod(_axes(file).values())
        if file.pages.first.shaped[0] == 1:  # Bio-Formats counts separate colours as images
            declared = max(declared, int(file.imagej_metadata.get("images", 1)))
    # The pages of an OME-TIFF may be spread over several files.
    if declared <= len(file.pages) or file.pages.first.is_ome:
        return counts
    if len(pages) > 1 or not pages[0].is_final:
        raise _incomplete(declared)
    return [declared]


def _truncated_planes(page: Any) -> int:
    """Return the number of planes in a series that tifffile has written as one page, or else 1."""
    try:
        series = json.loads(page.shaped_description or "{}")
    except ValueError:  # an older description, which has only the shape
        return 1
    return math.prod(series["shape"]) // page.size if series.get("truncated") else 1


def _incomplete(declared: int) -> ValueError:
    return ValueError(
        f"its description gives {declared:,} images, but it holds fewer; copy it again, or save it "
        "as a plain TIFF"
    )


def _read_planes(page: Any, count: int) -> np.ndarray:
    """Read `count` uncompressed planes from the start of a page's data, each in its layout."""
    file, start = page.parent, page.dataoffsets[0]
    if not page.is_final or start + count * page.nbytes > file.filehandle.size:
        raise _incomplete(count)
    dtype = page.dtype.newbyteorder(file.byteorder)
    values = np.fromfile(file.filehandle.path, dtype, count * page.size, offset=start)
    return values.reshape(count, *page.shaped)


def _axes(file: Any) -> dict[str, int]:
    """Return the lengths of the axes that OME's or ImageJ's description gives, if there is one."""
    first, axes = file.pages.first, {}
    if first.is_ome:
        for key, name in _OME_AXES.items():
            if size := re.search(rf"\b{key}=[\"'](\d+)", first.description):
                axes[name] = int(size[1])
    elif file.is_imagej:
        axes = {name: int(file.imagej_metadata.get(key, 1)) for key, name in _IMAGEJ_AXES.items()}
    if axes.get("channels") == first.samplesperpixel:  # then they are bands, and not planes
        del axes["channels"]
    return axes


def _warn_of_axes(file: Any, count: int, report: ReadReport) -> None:
    """Warn if the `count` planes that were read are not one whole sequence."""
    axes = {name: size for name, size in _axes(file).items() if size > 1}
    listed = " by ".join(f"{size:,} {name}" for name, size in axes.items())
    if count < math.prod(axes.values()):
        report.warn(
            f"it holds only {count:,} of the planes of {listed}; no other file is read with it"
        )
    elif len(axes) > 1 or "channels" in axes:
        report.warn(
            f"each plane of its {listed} is an item, in the order of the file; for one sequence, "
            "save it as a stack of its own"
        )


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
    """Decode a page with Pillow."""
    with Image.open(page.parent.filehandle.path, formats=["TIFF"]) as image:
        image.seek(page.index)
        return pillow_frame(image)


def _check_grey_or_rgb(page: Any) -> None:
    """Raise ValueError unless a page is flat and grey or RGB, with at most an opacity besides."""
    is_plain = page.photometric <= _RGB and page.imagedepth == 1
    is_real = page.dtype is not None and page.dtype.kind in "iuf"
    if not (is_plain and is_real and page.extrasamples in ((), _PREMULTIPLIED_ALPHA, _ALPHA)):
        raise ValueError("it is a TIFF of a kind that cannot be read: neither grey nor RGB")


def _white(page: Any) -> float | None:
    """Return the value of a full sample. Only unsigned integers define one."""
    return 2.0**page.bitspersample - 1 if page.dtype.kind == "u" else None


def _plane_frame(page: Any, samples: np.ndarray) -> Frame:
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
