"""Sums up the result of `fit`, `check`, `predict` or `compare` in a sentence for each series.

`answer` returns plain text, which is neither wrapped nor escaped. It leaves out formulas and
slopes, but no reason for doubt.
"""

import json
import math
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.results import cells
from sweep._analysis.selection.runs import Key, describe
from sweep._analysis.statistics.crossovers import UNCLEAR_ELSEWHERE, clear_lead
from sweep._analysis.statistics.ratios import UNKNOWN, Ratio
from sweep._analysis.text import checks, fits, predictions
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import format_number, tuned_name
from sweep._common.text import listed, plural
from sweep._common.where import display_text
from sweep._laws.classes import product_name
from sweep._laws.variables import is_hard_when_large


class Finding(NamedTuple):
    """What the runs say about one series.

    Attributes:
        solver: The solver's label.
        series: That label with the values that tell its series apart, such as "prox, L=1".
        sentence: What follows that name, such as "grows as n log n".
        flag: Why it needs attention, such as "violated" or "not settled", or "".
        warnings: Reasons not to take it at face value.
        advice: Why an exponent is not settled, and what to run next.
    """

    solver: str
    series: str
    sentence: str
    flag: str = ""
    warnings: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()


class Answer(NamedTuple):
    """A question, such as "Growth of seconds with n", and the finding for each series.

    Attributes:
        left_out: A sentence on the solvers that the question does not apply to, or "".
        command: A command that would answer what is left open, or "".
        reading: How a table of measurements was read, or "".
    """

    question: str
    findings: list[Finding]
    left_out: str = ""
    command: str = ""
    reading: str = ""


def answer(result: xr.DataTree) -> Answer:
    """Return the sentences for a whole result of `fit`, `check`, `predict` or `compare`."""
    kinds = {"fit": _laws, "check": _verdicts, "predict": _predictions, "compare": _comparisons}
    question, findings = kinds[result.attrs["kind"]](result)
    extras = (result.attrs.get(name, "") for name in ("left_out", "command", "reading"))
    return Answer(question, findings, *extras)


def _series_name(node: xr.DataTree, key: Key, without: Container[str] = ()) -> str:
    """Return a solver's label, with the values of those of its axes that vary."""
    varied = {k: v for k, v in key.items() if k not in without and node.sizes[k] > 1}
    return describe(str(node.name), varied)


def _distinct(texts: Iterable[str], without: Container[str] = ()) -> tuple[str, ...]:
    """Return each text once, except the empty one and those in `without`."""
    return tuple(text for text in dict.fromkeys(texts) if text and text not in without)


def _laws(result: xr.DataTree) -> tuple[str, list[Finding]]:
    """Return the question of a fit, and each law, followed by that of any best value."""
    records, findings = fits.records(result), []
    for record in records:
        solver = record["solver"]
        name = _series_name(result.children[solver], record["parameters"])
        # A bend concerns the single power, which the sentence does not give.
        known = [*record["advice"].values(), *record["bend"].values()]
        warnings = _distinct(record["warning"].split("; "), known)
        sentence, flag = _law_sentence(record, "")
        advice = _distinct(record["advice"].values())
        findings.append(Finding(solver, name, sentence, flag, warnings, advice))
        if record.get("best_law"):
            sentence, flag = _law_sentence(record, "best_")
            sentence = f"its best {result.attrs['best']} {sentence}"
            advice = _distinct(record["best_advice"].values())
            findings.append(Finding(solver, name, sentence, flag, warnings, advice))
    variables = list(records[0]["growth"]) if records else []
    question = f"Growth of {'the median ' if result.attrs.get('median') else ''}"
    question += tuned_name(result.attrs) + (f" with {listed(variables)}" if variables else "")
    return question, findings


def _law_sentence(record: Record, prefix: str) -> tuple[str, str]:
    """Return the sentence and the flag for the law in the fields whose names have this prefix."""
    growth = {name: text for name, text in record[f"{prefix}growth"].items() if text}
    if not growth:
        return "no law could be fitted", "without a law"
    unsettled = [name for name in growth if not record[f"{prefix}settled"][name]]
    verb, rest = ("scale" if prefix else "grow"), f"as {product_name(growth)}"
    if set(growth.values()) == {"constant"}:
        verb, rest = "stay", "constant"
    elif list(growth.values()) == ["exponential"]:
        verb, rest = "grow", "exponentially"
    elif list(growth.values()) == ["exponential decay"]:
        verb, rest = "fall", "exponentially"
    sentence = f"seems to {verb} {rest}" if unsettled else f"{verb}s {rest}"
    has_one_variable = len(record["growth"]) == 1
    if has_one_variable:
        (low,), (high,) = (record[f"{prefix}leading_{end}"].values() for end in ("low", "high"))
        if math.isfinite(low) or math.isfinite(high):
            sentence += f" (exponent {low:z.2f} to {high:z.2f})"
    if unsettled:
        sentence += "; not settled" + ("" if has_one_variable else f" in {listed(unsettled)}")
    rivals = [
        f"{rival} in {name}" if name not in rival and not has_one_variable else rival
        for name, rival in record[f"{prefix}rival"].items()
        if rival and name not in unsettled
    ]
    if rivals:
        sentence += f"; {listed(rivals)} {'are' if rivals[1:] else 'is'} not excluded"
    return sentence, "not settled" if unsettled else ""


def _verdicts(result: xr.DataTree) -> tuple[str, list[Finding]]:
    """Return a claim and each verdict. A range that all verdicts share is given with the claim."""
    records, findings = checks.records(result), []
    ranges = set(map(checks.judged_range, records))
    shared = ranges.pop() if len(ranges) == 1 else ""
    for record in records:
        solver, verdict = record["solver"], record["verdict"]
        name = _series_name(result.children[solver], record["parameters"])
        own = "" if shared else checks.judged_range(record)
        reason = record["reason"].removeprefix("the runs cannot tell: ")
        sentence = f"{verdict} for {own}: {reason}" if own else f"{verdict}: {reason}"
        flag = verdict if verdict in ("violated", "undecided") else ""
        warnings = _distinct(record["warning"].split("; "))
        findings.append(Finding(solver, name, sentence, flag, warnings))
    return checks.title(result) + (f" ({shared})" if shared else ""), findings


def _predictions(result: xr.DataTree) -> tuple[str, list[Finding]]:
    """Return what was predicted, and the value for each series at each point."""
    at, best, findings = list(result.attrs["at"]), result.attrs["best"], []
    for record in predictions.records(result):
        solver, key = record["solver"], record["parameters"]
        point = listed([f"{name} = {format_number(key[name])}" for name in at])
        sentence, flag = f"no prediction at {point}", "without a prediction"
        if not math.isnan(record["value"]):
            value, low, high = (format_number(record[name]) for name in ("value", "low", "high"))
            sentence, flag = f"about {value} ({low} to {high}) at {point}", ""
            if best and not math.isnan(record["best_value"]):
                sentence += f", with {best} = {format_number(record['best_value'])}"
        name = _series_name(result.children[solver], key, at)
        warnings = _distinct(record["warning"].split("; "))
        findings.append(Finding(solver, name, sentence, flag, warnings))
    return f"Predicted {tuned_name(result.attrs)}, with 95% intervals", findings


def _comparisons(result: xr.DataTree) -> tuple[str, list[Finding]]:
    """Return what is compared, and who leads where in each series."""
    attrs = result.attrs
    findings = [each for node in result.children.values() for each in _leads(node, attrs)]
    for label in json.loads(attrs["unpaired"]):
        sentence = "no run has a partner on the other side"
        findings.append(Finding(label, label, sentence, "without a ratio"))
    return f"Compared with {attrs['baseline']} in {tuned_name(attrs)}", findings


def _leads(node: xr.DataTree, attrs: dict[Any, Any]) -> Iterator[Finding]:
    """Yield a finding for each line of one solver's ratios along x."""
    x, solver = attrs["x"], str(node.name)
    lines: dict[str, dict[Any, Ratio]] = {}  # by the series' name, and then by the value of x
    for key, cell in cells(node, Ratio._fields):
        if cell["pairs"] or cell["omitted"]:
            line = lines.setdefault(_series_name(node, key, [x]), {})
            line |= {key.get(x): Ratio(**cell)} if cell["pairs"] else {}
    spread = xr.broadcast(node.to_dataset())[0]
    words = {_series_name(node, k, [x]): c for k, c in cells(spread, ["verdict", "warning"])}
    for name, line in lines.items():
        warnings = words[name]["warning"].split("; ")
        if attrs["missing"]:
            warnings.append(f"the store is partial: it lacks {plural(attrs['missing'], 'run')}")
        sentence, flag = "no pair of runs gives a ratio", "without a ratio"
        if line:
            sentence, flag = _lead_sentence(x, line, words[name]["verdict"], attrs["y"]), ""
        yield Finding(solver, name, sentence, flag, _distinct(warnings))


def _lead_sentence(x: str, line: dict[Any, Ratio], verdict: str, y: str) -> str:
    """Return a verdict, with the factor at the hardest x at which one side clearly leads."""
    levels = list(line)
    if verdict:  # only values that are positive numbers have one
        levels = sorted(level for level in levels if level > 0)
        if not is_hard_when_large(x, np.array(levels, np.float64), 0):
            levels.reverse()
    clear = [level for level in levels if clear_lead(line[level])]
    level = (clear or levels)[-1]
    ratio, place = line[level], "" if level is None else f" at {x} = {display_text(level)}"
    if ratio.bound == UNKNOWN:
        return f"no clear difference (runs did not finish on either side{place})"
    if not clear:
        size = f"{ratio.bound} {format_number(ratio.ratio)}".strip()
        if not ratio.bound and not math.isnan(ratio.low):
            size = f"{format_number(ratio.low)} to {format_number(ratio.high)}"
        return f"no clear difference (a ratio of {size}{place})"
    factor = f"{format_number(max(ratio.ratio, 1 / ratio.ratio))} times"
    factor = f"at least {factor}" if ratio.bound else factor
    if not verdict:
        below, above = ("faster", "slower") if y.endswith("seconds") else ("less", "more")
        return f"{factor} {above if ratio.ratio > 1 else below}{place}"
    lead = verdict.removesuffix(UNCLEAR_ELSEWHERE)
    rest = "" if lead == verdict else ", else unclear"
    place = "" if lead.endswith(place) else f" at {display_text(level)}"
    return f"{lead} ({factor}{place}){rest}"
