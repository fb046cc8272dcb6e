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
UNITS = re.compile(r"\W*(units?|einheit(en)?|unités?|unidad(es)?|unità)\W*", re.I)
SERIAL = re.compile(r"(.*[ _.])?id|.*(?-i:[a-z]I[dD])|code|key", re.I)
DERIVED = re.compile(r"(percent(age)?|pct|%|cum(ulative|sum)?([ _.].*)?)", re.I)
NUMBERED = re.compile(r"(v|x|c|col(umn)?|var)?[ _.]?\d+", re.I)  # as programs head a matrix


def is_known(name: str) -> bool:
    kinds = SURE_WEIGHT, LIKELY_WEIGHT, COORDINATE, LABEL, INDEX
    return any(kind.fullmatch(name) for kind in kinds)


def spelling(name: str) -> str:
    """The same for headings that name one coordinate."""
    plain = re.sub(r" *[(\[].*|_(?=\d)", "", name.casefold())
    plain = re.sub(r"^(longitude|long|lng)$", "lon", plain)
    return plain.replace("latitude", "lat")


def unit(name: str) -> str:
    return "".join(re.findall(r"[(\[].*", name.casefold()))


def plain_labels(labels: list[str]) -> list[str]:
    """R puts a letter before a heading that is a number."""
    is_lettered = all(re.fullmatch(r"[XV]\d+", label) for label in labels)
    return [label[1:] for label in labels] if is_lettered else labels


def numbers_in(labels: list[str]) -> list[float]:
    """The first in each, such as 10 in "(10, 20]"; none unless all have one."""
    found = [re.search(r"(?<![\w.])-?\d+(\.\d+)?|\d+", label) for label in labels]
    return [float(match[0]) for match in found if match] if all(found) else []


def are_numbered(labels: list[str]) -> bool:
    """As a program numbers them, from 0 or 1."""
    digits = [label.lstrip("VXvx") for label in labels]
    return any(digits == list(map(str, range(first, first + len(labels)))) for first in (0, 1))
