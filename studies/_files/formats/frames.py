"""Turns the decoded samples of an image, in any format, into an upright grey frame.

A sample is the value of one band, such as red or opacity, at one pixel.
"""

from typing import Any

import numpy as np
from PIL import Image

from studies._files.contents import Frame

ORIENTATION_TAG = 0x0112  # in EXIF and TIFF; its values 1 to 8 say how the image is to be turned
_LUMA = 0.299, 0.587, 0.114  # the brightness of red, green and blue in ITU-R BT.601


def to_frame(samples: np.ndarray, white: float | None, orientation: int | None) -> Frame:
    """Convert samples of shape (height, width, bands): grey or RGB, and then perhaps opacity.

    `white` is the value of a full sample, where the format defines it.
    """
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    bands = samples.shape[2]
    grey: Any = samples[..., 0].astype(np.float64)
    if bands > 2 and (samples[..., :2] != samples[..., 1:3]).any():  # grey in RGB stays exact
        grey = sum(np.float64(weight) * samples[..., band] for band, weight in enumerate(_LUMA))
        if white is not None:
            grey = grey.clip(0, white)
    is_opaque = bands % 2 or (samples[..., -1] == (white or 1)).all()
    return Frame(grey, white, 1.0 if is_opaque else samples[..., -1] / (white or 1))


def pillow_frame(image: Image.Image) -> Frame:
    """Convert the current frame of an image that Pillow has opened."""
    image.load()  # which turns a TIFF, and removes its tag
    orientation = image.getexif().get(ORIENTATION_TAG)
    if not image.mode.startswith(("I", "F")):  # those are the greys of more than 8 bits
        return to_frame(np.asarray(image.convert("RGBA")), 255.0, orientation)
    grey, white = np.asarray(image), 65535.0 if image.mode.startswith("I;16") else None
    opacity = np.where(grey == image.info.get("transparency"), 0, white or 1)
    return to_frame(np.dstack([grey, opacity]), white, orientation)
