"""Brings several files into agreement: columns and bins by their names, where those agree."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from studies._files import names
from studies._files.measures import Account, Measure
from studies._parameters import Floats
from sweep import InputError


def matched(measures: Sequence[Measure]) -> list[Measure]:
    """Each in the order of the first that has names. With none in common, a file keeps its own."""
    if len(dimensions := {measure.points.shape[1] for measure in measures}) > 1:
        odd = next(m for m in measures if m.points.shape[1] != measures[0].points.shape[1])
        raise InputError(
            f"the files have points of {sorted(dimensions)} coordinates: "
            f"{measures[0].account.path} is {measures[0]}, and {odd.account.path} is {odd}"
        )
    model = _first_named(measures)
    found = [_with_columns_of(model, measure, measures) for measure in measures]
    sizes = {len(measure.masses) for measure in found}
    return [_with_bins_of(found[0], _doubting_first_bin(measure, sizes)) for measure in found]


def _first_named(measures: Sequence[Measure]) -> Measure:
    return next((measure for measure in measures if any(measure.names)), measures[0])


def _doubting_first_bin(measure: Measure, sizes: set[int]) -> Measure:
    """An index 0 before a single row shifts its bins, which is harmless if all files have one."""
    if len(measure.shape or ()) != 1 or measure.masses[0] or len(measure.masses) - 1 not in sizes:
        return measure
    doubt = "it has one bin more than another; if its first 0 is an index, set has_index (--index)"
    return measure._replace(account=measure.account.doubting(doubt))


def _with_columns_of(model: Measure, measure: Measure, everyone: Sequence[Measure]) -> Measure:
    wanted, own = ([names.spelling(name) for name in each.names] for each in (model, measure))
    if not any(own):
        return measure
    if sorted(own) == sorted(wanted) and len(set(own)) == len(own):
        order = [own.index(name) for name in wanted]
        if own != wanted:
            measure = measure._replace(account=measure.account.noting("matched by name"))
        measure = measure._replace(
            points=measure.points[:, order], names=[measure.names[at] for at in order]
        )
    units = {names.spelling(name): names.unit(name) for name in model.names}
    for name in measure.names:
        if (unit := names.unit(name)) and (units.get(names.spelling(name)) or unit) != unit:
            doubt = f"{name} has another unit in {model.account.path.name}; nothing is converted"
            measure = measure._replace(account=measure.account.doubting(doubt))
    others = [{names.spelling(name) for name in each.names} for each in everyone]
    is_mixed = any(name in wanted and at != wanted.index(name) for at, name in enumerate(own))
    is_turned = own[:2] in (["y", "x"], ["lat", "lon"]) and any(set(own) != each for each in others)
    if (is_mixed and sorted(own) != sorted(wanted)) or is_turned:
        listed = ", ".join(measure.names)
        doubt = f"its columns {listed} keep their order, since another file's names differ"
        return measure._replace(account=measure.account.doubting(doubt))
    return measure


def _with_bins_of(model: Measure, measure: Measure) -> Measure:
    if not measure.shape or len(model.labels) != len(measure.labels):
        return measure
    masses, account = measure.masses.reshape(measure.shape), measure.account
    for axis, (wanted, own) in enumerate(zip(model.labels, measure.labels, strict=True)):
        if not wanted or not own or wanted == own:
            continue
        theirs = f"those of {model.account.path.name}"
        if sorted(wanted) == sorted(own) and len(set(own)) == len(own):
            places = {label: at for at, label in enumerate(own)}
            masses = masses.take([places[label] for label in wanted], axis)
            account = account.doubting(
                f"its bins are put in the order of {theirs}, by their labels"
            )
        elif not (names.are_numbered(wanted) and names.are_numbered(own)):
            account = account.doubting(f"its labels are not {theirs}; bins are matched by position")
    return measure._replace(masses=masses.ravel(), account=account)


def common_support(measures: Sequence[Measure]) -> tuple[Floats, Measure]:
    """The masses, shape (m, n), on the grid that all share or on the union of their points."""
    shapes = {measure.shape for measure in measures}
    on_a_line = None in shapes and all(len(shape or "1") == 1 for shape in shapes)
    if len(shapes) > 1 and not on_a_line:
        listed = " and ".join(sorted(str(shape or "points") for shape in shapes))
        raise InputError(f"the files hold {listed}; set n (--n) to resize images alike")
    if None not in shapes:
        return np.array([measure.masses for measure in measures]), measures[0]
    points, places = np.unique(np.vstack([m.points for m in measures]), axis=0, return_inverse=True)
    owners = np.repeat(np.arange(len(measures)), [len(measure.masses) for measure in measures])
    P = np.zeros((len(measures), len(points)))
    np.add.at(P, (owners, places.ravel()), np.concatenate([m.masses for m in measures]))
    model = _first_named(measures)
    return P, model._replace(masses=P.mean(axis=0), points=points, shape=None)


def warn_of(accounts: Iterable[Account]) -> list[str]:
    doubts = list(
        dict.fromkeys(f"{each.path}: {doubt}" for each in accounts for doubt in each.doubts)
    )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return doubts


def described(read: Iterable[tuple[Account, object]]) -> str:
    """For a study's `check`: a line for each file. It warns of the doubts."""
    pairs = list(
        {account.path: (account, what) for account, what in reversed(list(read))}.values()
    )[::-1]
    warn_of(account for account, _ in pairs)
    lines = (
        ", ".join([f"{account.path.name}: read as {what}", *account.notes])
        for account, what in pairs
    )
    return "\n".join(lines)
