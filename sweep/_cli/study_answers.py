"""Saves a study's figures and report after a sweep, and prints the answers to its questions."""

import json
from pathlib import Path

import sweep
from sweep._analysis.figures.plot import save
from sweep._analysis.report.page import figures_folder, write_report
from sweep._analysis.report.summary import AnalysisSummary, summarise_analyses
from sweep._analysis.text.answers import answer
from sweep._analysis.text.screen import HEIGHT, screen
from sweep._cli.console import say
from sweep._common.files import unique_name
from sweep._common.text import WIDTH, plural, wrap

_OTHER_LINES = 4  # of the screen: blank ones, and those on the report and the figures
_LEAST_HEIGHT = 24  # for the answers, however long the counts and failures above them are


def save_and_print_analyses(store: Path, *, details: bool, lines_above: int) -> None:
    """Save the figures and the report of a store's study, and print the answers to its questions.

    Args:
        details: Print every table, and name every figure, in place of one screen.
        lines_above: How much of that screen is taken already.
    """
    tree = sweep.load(store)
    study, summary = json.loads(tree.attrs["study"]), summarise_analyses(tree)
    # If the study lists no fits, say, the summary has default ones. Only the report shows them.
    asked = {key: results for key, results in summary.results.items() if study.get(key)}
    skipped = [f"left out: {reason}" for reason in summary.skipped]
    if details:
        figures = _save_figures(summary, figures_folder(store))
        say("\n".join(["", *(f"figure: {path}" for path in figures), *skipped]))
        for results in asked.values():
            for result in results:
                say(f"\n{sweep.render(result)}")
        say(f"\nreport: {write_report(store, summary)}")
        return
    height = max(HEIGHT - lines_above - _OTHER_LINES, _LEAST_HEIGHT)
    tables = [sweep.render(each).splitlines() for each in asked.pop("tables", [])]
    lines = screen([answer(each) for results in asked.values() for each in results], height)
    omitted = 0
    for table in tables:
        if len(lines) + len(table) < height and max(map(len, table)) <= WIDTH:
            lines += ["", *table] if lines else table
        else:
            omitted += 1
    if lines:
        say("\n".join(["", *lines]))
    say("\n".join(["", *(line for text in skipped for line in wrap(text))]))
    figures = _save_figures(summary, figures_folder(store))  # last, since it takes seconds
    beside = f", with {plural(len(figures), 'figure')} beside it" if figures else ""
    say("\n".join(wrap(f"report: {write_report(store, summary)}{beside}")))
    if asked or omitted:
        medians = f", and {plural(omitted, 'table')} of medians" if omitted else ""
        say(f"add --details for formulas, slopes and notes{medians}")


def _save_figures(summary: AnalysisSummary, folder: Path) -> list[str]:
    """Save each figure as PDF and as PNG, and return the paths of the PNG files."""
    paths = []
    for name, figure in summary.figures.items():
        stem = folder / unique_name(folder, name, ".png")
        save(figure, f"{stem}.pdf")
        save(figure, f"{stem}.png")
        paths.append(f"{stem}.png")
    return paths
