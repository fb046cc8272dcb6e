"""Patterns for the headings that give a table's column its role, and comparisons of names.

A heading is the name above a column. A label is the name of a row, a column or a bin that is
matched between files. Each pattern is meant for `fullmatch`, and ignores case.
"""

import re

_UNIT = r"( *[(\[].*)?"  # as in "x (km)"
SURE_WEIGHT = re.compile(rf"(w|weights?|mass(es)?|counts?|p|prob(ability)?){_UNIT}", re.I)
# These mark a weight only if no heading above does. In a table to cluster they are coordinates.
LIKELY_WEIGHT = re.compile(rf"(freq(uency)?|proportion|share|pop(ulation)?|wt){_UNIT}", re.I)
COORDINATE = re.compile(rf"([xyz]|[xd]_?\d+|dim_?\d+|lat(itude)?|lon(g|gitude)?|lng){_UNIT}", re.I)
LABEL = re.compile(r"labels?|class|species|target|cluster", re.I)
INDEX = re.compile(r"id|index|#|no\.?|unnamed: 0(\.\d+)?|level_0|\.\.\.1", re.I)


def is_known(heading: str) -> bool:
    """Return whether a heading gives its column a role."""
    patterns = SURE_WEIGHT, LIKELY_WEIGHT, COORDINATE, LABEL, INDEX
    return any(pattern.fullmatch(heading) for pattern in patterns)


def canonical(heading: str) -> str:
    """Return one spelling for all the headings of a coordinate: "lon" for "Longitude (deg)"."""
    plain = re.sub(r" *[(\[].*|_(?=\d)", "", heading.casefold())
    plain = re.sub(r"^(longitude|long|lng)$", "lon", plain)
    return plain.replace("latitude", "lat")


def unit(heading: str) -> str:
    """Return the unit in a heading, such as "(km)", or ""."""
    return "".join(re.findall(r"[(\[].*", heading.casefold()))


def strip_r_prefix(labels: list[str]) -> list[str]:
    """Return labels without the X or V that R puts before numbers, if all of them have it."""
    if all(re.fullmatch(r"[XV]\d+", label) for label in labels):
        return [label[1:] for label in labels]
    return labels


def first_numbers(labels: list[str]) -> list[float]:
    """Return the first number in each label, such as 10 in "(10, 20]", or [] if any has none."""
    found = [re.search(r"(?<![\w.])-?\d+(\.\d+)?|\d+", label) for label in labels]
    return [float(match[0]) for match in found if match] if all(found) else []


def are_numbered(labels: list[str]) -> bool:
    """Return whether labels only count from 0 or 1, as those that a program makes up do."""
    digits = [label.lstrip("VXvx") for label in labels]
    return any(digits == list(map(str, range(first, first + len(labels)))) for first in (0, 1))


def permutation(labels: list[str], wanted: list[str]) -> list[int] | None:
    """Return the indices that put distinct labels in the wanted order, or None if none do."""
    indices = {label: i for i, label in enumerate(labels)}
    if len(indices) == len(labels) and sorted(labels) == sorted(wanted):
        return [indices[label] for label in wanted]
    return None
