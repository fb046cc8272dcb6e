"""Finds the planes of a TIFF that its list of pages does not show.

A plane is one 2-D image. Usually each has a page, an entry in the file's list. But ImageJ,
MetaMorph and tifffile can write one page for many planes that follow each other, and give their
number only in a description. ImageJ and OME also arrange planes along axes, such as time and depth.
`file` and `page` are tifffile's objects throughout.
"""

import json
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studies._files.report import Report

# Each format's keys for the lengths of its axes, with our words for them.
_IMAGEJ_AXES = {"frames": "time points", "slices": "slices", "channels": "channels"}
_OME_AXES = {"SizeT": "time points", "SizeZ": "slices", "SizeC": "channels"}


def check_complete(file: Any) -> None:
    """Raise ValueError unless the list of pages ends properly. tifffile stops at a broken link."""
    file.filehandle.seek(file.pages.next_page_offset)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError(
            f"it is cut short or damaged after page {len(file.pages):,}; copy or save it again"
        )


def plane_counts(file: Any, pages: list[Any]) -> list[int]:
    """Return the planes that each page stands for: its own, and those stored right after it."""
    counts = [_truncated_planes(page) for page in pages]
    declared = 1
    if file.is_stk:  # MetaMorph's
        declared = int(file.stk_metadata["NumberPlanes"])
    elif file.is_imagej:
        declared = math.prod(_imagej_axes(file).values())
        if file.pages.first.shaped[0] == 1:  # Bio-Formats counts separate colours as images
            declared = max(declared, int(file.imagej_metadata.get("images", 1)))
    # The pages of an OME-TIFF may be spread over several files.
    if declared <= len(file.pages) or file.pages.first.is_ome:
        return counts
    if len(pages) > 1 or not pages[0].is_final:
        raise _incomplete(declared)
    return [declared]


def _truncated_planes(page: Any) -> int:
    """Return the planes of a series that tifffile has written with one page, or else 1."""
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


def read_planes(page: Any, count: int) -> NDArray[Any]:
    """Read `count` uncompressed planes from the start of a page's data, each in its layout."""
    file, start = page.parent, page.dataoffsets[0]
    if not page.is_final or start + count * page.nbytes > file.filehandle.size:
        raise _incomplete(count)
    dtype = page.dtype.newbyteorder(file.byteorder)
    values = np.fromfile(file.filehandle.path, dtype, count * page.size, offset=start)
    return values.reshape(count, *page.shaped)


def _imagej_axes(file: Any) -> dict[str, int]:
    """Return the lengths of the axes in ImageJ's description."""
    axes = {name: int(file.imagej_metadata.get(key, 1)) for key, name in _IMAGEJ_AXES.items()}
    return _without_colours(axes, file.pages.first)


def _without_colours(axes: dict[str, int], page: Any) -> dict[str, int]:
    """Return the axes without the channels if those are the samples of each pixel."""
    return axes | {"channels": 1} if axes.get("channels") == page.samplesperpixel else axes


def warn_of_axes(file: Any, count: int, report: Report) -> None:
    """Warn if the `count` planes that were read are not one whole sequence."""
    first, axes = file.pages.first, {}
    if first.is_ome:
        for key, name in _OME_AXES.items():
            if size := re.search(rf"\b{key}=[\"'](\d+)", first.description):
                axes[name] = int(size[1])
        axes = _without_colours(axes, first)
    elif file.is_imagej:
        axes = _imagej_axes(file)
    axes = {name: size for name, size in axes.items() if size > 1}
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
