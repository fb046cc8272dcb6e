"""Files as measures, which are grids of masses or points, and as points to cluster."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies._files.contents import Frame, Images, Reading
from studies._files.formats import read_file
from studies._files.roles import Cloud, Grid, Roles
from studies._geometry import pixels, resized
from studies._parameters import Floats
from sweep import InputError


class Account(NamedTuple):
    """How a file was read."""

    path: Path
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    guessed_text: frozenset[str] = frozenset()  # as in `Table`

    def noting(self, note: str) -> "Account":
        return self._replace(notes=(*self.notes, note))

    def doubting(self, doubt: str) -> "Account":
        return self._replace(doubts=(*self.doubts, doubt))


class Measure(NamedTuple):
    masses: Floats  # (n,), totalling 1
    points: Floats  # (n, d)
    shape: tuple[int, ...] | None  # of a grid
    account: Account
    names: Sequence[str] = ()  # of a cloud's coordinates; "" without a heading
    weight_name: str = ""
    labels: Sequence[list[str] | None] = ()  # along each axis of a grid

    def __str__(self) -> str:
        if self.shape is None:
            kind = "weighted points" if np.ptp(self.masses) else "points"
            return f"{len(self.points):,} {kind} in {self.points.shape[1]}-D"
        if len(self.shape) == 1:
            return f"a histogram of {self.shape[0]:,} bins"
        return "a grid of {} by {}".format(*self.shape)


def _contents(
    path: Path, reading: Reading, *, has_masses: bool
) -> tuple[Images | Grid | Cloud, Account]:
    if isinstance(found := read_file(path, reading), Images):
        return found, Account(path, doubts=tuple(found.doubts))
    roles = Roles(path, found, reading, has_masses=has_masses)
    return roles.read(), Account(path, tuple(roles.notes), tuple(roles.doubts), found.guessed_text)


def _count(found: Images | Grid | Cloud) -> int:
    return len(found.frames) if isinstance(found, Images) else 1


def normalised(path: Path, masses: Floats) -> Floats:
    if masses.min() < 0:
        raise InputError(
            f"{path} has a negative mass, {masses.min():g}; if it holds points, set layout"
        )
    if not masses.any():
        raise InputError(f"{path} has no mass (white is mass; set invert for dark on light)")
    masses = masses / masses.max()
    return np.asarray(masses / masses.sum())


def _measure(
    found: Images | Grid | Cloud, account: Account, item: int, reading: Reading
) -> Measure:
    path, n = account.path, reading.n
    if isinstance(found, Cloud):
        if n is not None:
            raise InputError(f"{path} holds points, and n (--n) only resizes images")
        masses = np.ones(len(found.points)) if found.weights is None else found.weights
        account = account.doubting("invert does nothing to points") if reading.invert else account
        return Measure(
            normalised(path, masses), found.points, None, account, found.names, found.weight_name
        )
    frame = Frame(found.values) if isinstance(found, Grid) else found.frames[item]
    labels = list(found.labels) if isinstance(found, Grid) and n is None else [None, None]
    if _count(found) > 1:
        account = account._replace(notes=(f"item {item} of {_count(found):,}",))
    masses = frame.grey.astype(np.float64)
    if n is not None and frame.white is None and 1 in masses.shape:
        raise InputError(f"{path} holds a histogram, and n (--n) only resizes images")
    if reading.invert:
        masses = (frame.white or masses.max()) - masses
    masses = normalised(path, masses * frame.opacity)
    if n is not None:
        masses = normalised(path, resized(masses, n))
    elif 1 in masses.shape:  # a histogram, written across or down
        masses, labels = masses.ravel(), [labels[masses.shape[0] == 1]]
    return Measure(masses.ravel(), pixels(masses.shape), masses.shape, account, labels=labels)


def read_measure(path: Path, item: int | None, reading: Reading) -> Measure:
    """`item` only matters in a stack of images."""
    found, account = _contents(path, reading, has_masses=True)
    if _count(found) > 1 and (item is None or not 0 <= item < _count(found)):
        asked = "choose one with --item" if item is None else f"there is no item {item}"
        raise InputError(f"{path} holds {_count(found):,} images; {asked}")
    return _measure(found, account, item if item and _count(found) > 1 else 0, reading)


def read_measures(paths: Sequence[Path], chosen: slice, reading: Reading) -> list[Measure]:
    """A slice of all the measures that the files hold."""
    files = (_contents(path, reading, has_masses=True) for path in paths)
    items = ((found, account, item) for found, account in files for item in range(_count(found)))
    measures = [
        _measure(*each, reading) for each in itertools.islice(items, chosen.start, chosen.stop)
    ]
    if chosen.stop is not None and len(measures) < chosen.stop - chosen.start:
        raise InputError(f"the files hold fewer than the {chosen.stop} measures that are needed")
    return measures


def read_cloud(path: Path, reading: Reading) -> tuple[Measure, NDArray[Any] | None]:
    """Points to cluster, of which each image is one, and their classes if the file gives them."""
    found, account = _contents(path, reading, has_masses=False)
    if isinstance(found, Cloud):
        points, names, classes = found.points, found.names, found.labels
    else:
        if isinstance(found, Images) and found.class_fault:
            raise InputError(found.class_fault)
        frames = [Frame(found.values)] if isinstance(found, Grid) else found.frames
        images = [frame.grey * frame.opacity / (frame.white or 1) for frame in frames]
        rows = [(resized(image, reading.n) if reading.n else image).ravel() for image in images]
        if len(set(map(len, rows))) > 1:
            raise InputError(f"{path} holds images of different sizes; give n")
        points, names, classes = np.array(rows), [], getattr(found, "classes", None)
    return Measure(np.full(len(points), 1 / len(points)), points, None, account, names), classes
