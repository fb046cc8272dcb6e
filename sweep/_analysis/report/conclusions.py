"""The sentences with which a report opens."""

from typing import NamedTuple

import xarray as xr

from sweep._analysis.results import cells, read_field
from sweep._analysis.selection.runs import describe
from sweep._analysis.text import checks, fits
from sweep._analysis.text.tables import tuned_name
from sweep._laws.classes import product_name


class Conclusion(NamedTuple):
    """What the runs say about one series.

    Attributes:
        flag: Why it needs attention, such as "violated" or "not settled", or "".
        warnings: Reasons not to take it at face value.
    """

    series: str
    sentence: str
    flag: str
    warnings: tuple[str, ...]


class Conclusions(NamedTuple):
    """A question, such as "Growth of seconds", and the conclusion for each series."""

    question: str
    findings: list[Conclusion]


def conclusions(result: xr.DataTree) -> Conclusions:
    """Return the question that a fit, a check or a comparison answers, and each series' answer."""
    attrs, y, found = result.attrs, tuned_name(result.attrs), []

    def add(label: str, key: dict[str, object], sentence: str, flag: str, warning: str) -> None:
        warnings = tuple(filter(None, warning.split("; ")))
        found.append(Conclusion(describe(label, key), sentence, flag, warnings))

    if attrs["kind"] == "check":
        for each in checks.records(result):
            flag = each["verdict"] if each["verdict"] in ("violated", "undecided") else ""
            sentence = f"{each['verdict']}: {each['reason']}"
            add(each["solver"], each["parameters"], sentence, flag, each["warning"])
        return Conclusions(checks.tables(result)[0].title, found)
    if attrs["kind"] == "fit":
        for each in fits.records(result):
            growth = {name: text for name, text in each["growth"].items() if text}
            flag = "" if all(each["settled"].values()) else "not settled"
            law = f"grows as {product_name(growth)}" if growth else "no law could be fitted"
            sentence = f"{law}; {flag}" if flag and growth else law
            add(each["solver"], each["parameters"], sentence, flag, each["warning"])
        return Conclusions(f"Growth of {y}", found)
    for label, node in result.children.items():
        verdict, warning = xr.broadcast(read_field(node, "verdict"), read_field(node, "warning"))
        fields = xr.Dataset({verdict.name: verdict, warning.name: warning})
        for key, cell in cells(fields, ["verdict", "warning"]):
            if cell["verdict"]:
                add(label, key, cell["verdict"], "", cell["warning"])
    return Conclusions(f"Compared with {attrs['baseline']} in {y}", found)
