"""The headings that give a column its role."""

import re

_UNIT = r"( *[(\[].*)?"
SURE_WEIGHT = re.compile(rf"(w|weights?|mass(es)?|counts?|p|prob(ability)?){_UNIT}", re.I)
# In a table to cluster, these are as likely to be features.
LIKELY_WEIGHT = re.compile(rf"(freq(uency)?|proportion|share|pop(ulation)?|wt){_UNIT}", re.I)
COORDINATE = re.compile(rf"([xyz]|[xd]_?\d+|dim_?\d+|lat(itude)?|lon(g|gitude)?|lng){_UNIT}", re.I)
LABEL = re.compile(r"labels?|class|species|target|cluster", re.I)
INDEX = re.compile(r"id|index|#|no\.?|unnamed: 0(\.\d+)?|level_0|\.\.\.1", re.I)
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|all|gesamt|totale|somme|σ", re.I)
NUMBERED = re.compile(r"(v|x|c|col(umn)?|var)?[ _.]?\d+", re.I)  # as programs head a matrix


def is_known(name: str) -> bool:
    kinds = SURE_WEIGHT, LIKELY_WEIGHT, COORDINATE, LABEL, INDEX
    return any(kind.fullmatch(name) for kind in kinds)


def spelling(name: str) -> str:
    """The same for headings that name one coordinate."""
    plain = re.sub(r" *[(\[].*|_(?=\d)", "", name.casefold())
    plain = re.sub(r"^(longitude|long|lng)$", "lon", plain)
    return plain.replace("latitude", "lat")


def are_numbered(labels: list[str]) -> bool:
    """As a program numbers them, from 0 or 1."""
    digits = [label.lstrip("VXvx") for label in labels]
    return any(digits == list(map(str, range(first, first + len(labels)))) for first in (0, 1))
