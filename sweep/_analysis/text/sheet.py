"""A table of text, and its plain, Markdown, HTML and LaTeX forms."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sweep._analysis.text.latex import definitions, latex_formula, latex_text
from sweep._analysis.text.typeset import keeping_mathematics, mathematics
from sweep._common.text import align_columns, printable


@dataclass
class Sheet:
    """`kinds` has a letter for each column: t for text, n for numbers and f for a formula."""

    title: str
    header: list[str]
    kinds: str
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    key: str = ""  # explains the signs
    variables: Sequence[str] = ()  # of its formulas

    def marks(self, notes: Iterable[str]) -> str:
        """Add notes, and return their numbers."""
        own = list(dict.fromkeys(filter(None, notes)))
        self.notes += [note for note in own if note not in self.notes]
        return ",".join(map(str, sorted(self.notes.index(note) + 1 for note in own)))

    def pruned(self) -> "Sheet":
        """Without the columns that are empty throughout."""
        kept = [at for at in range(len(self.header)) if any(row[at] for row in self.rows)] or [0]
        self.header, *self.rows = ([row[at] for at in kept] for row in (self.header, *self.rows))
        self.kinds = "".join(self.kinds[at] for at in kept)
        return self

    @property
    def footer(self) -> list[str]:
        numbered = (f"({number}) {note}" for number, note in enumerate(self.notes, 1))
        return [*filter(None, [self.key]), *numbered]


def significant(value: float) -> str:
    """Three digits, and no power of ten for a count."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def as_text(sheet: Sheet) -> str:
    lines = align_columns([sheet.header, *sheet.rows], [kind != "n" for kind in sheet.kinds])
    return printable("\n".join([sheet.title, *lines, *(f"  {line}" for line in sheet.footer)]))


def _markdown_text(text: str) -> str:
    """Escape text. Not every dialect takes a backslash before <, & or ~, so those are entities."""
    text = re.sub(r"[\\`*${]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(", r"\\\g<0>", text)
    return re.sub(r"&(?=#?\w+;)", "&amp;", text).replace("<", "&lt;").replace("~", "&#126;")


def _markdown_formula(formula: str) -> str:
    """Respell a formula so that a dialect without mathematics finds no tag or link in it."""
    return formula.replace("<", r"\lt ").replace("](", "] (")


def as_markdown(sheet: Sheet) -> str:
    def text(cell: str) -> str:
        cell = keeping_mathematics(cell, _markdown_text, _markdown_formula)
        return cell.replace("|", r"\|").replace("\n", " ")

    rule = ["---:" if kind == "n" else "---" for kind in sheet.kinds]
    rows = [list(map(text, sheet.header)), rule, *(list(map(text, row)) for row in sheet.rows)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([f"**{text(sheet.title)}**", table, *map(text, sheet.footer)])


def as_html(sheet: Sheet) -> str:
    def line(cells: list[str], tag: str) -> str:
        sides = ("right" if kind == "n" else "left" for kind in sheet.kinds)
        return "".join(
            f'<{tag} style="text-align: {side}; white-space: nowrap">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )

    rows = [line(sheet.header, "th"), *(line(row, "td") for row in sheet.rows)]
    table = "".join(f"<tr>{row}</tr>\n" for row in rows)
    footer = "<br>\n".join(map(html.escape, sheet.footer))
    title = html.escape(sheet.title)
    return printable(f'<h3>{title}</h3>\n<table>\n{table}</table>\n<p class="minor">{footer}</p>')


def as_latex(sheet: Sheet) -> str:
    """A plain tabular, which needs no package."""

    def line(cells: list[str], kinds: str) -> str:
        typeset = (
            latex_text(cell)
            if kind == "t" or not re.search(r"\d", cell)
            else latex_formula(mathematics(cell, sheet.variables if kind == "f" else ()))
            for cell, kind in zip(cells, kinds, strict=True)
        )
        return " & ".join(typeset) + r" \\"

    columns = "".join("r" if kind == "n" else "l" for kind in sheet.kinds)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    lines += [line(sheet.header, "t" * len(columns)), r"\hline"]
    lines += [line(row, sheet.kinds) for row in sheet.rows]
    lines += [r"\hline", r"\end{tabular}", ""]
    lines += [latex_text(text) + "." for text in (sheet.title, *sheet.footer)]
    return "\n".join([*definitions("\n".join(lines)), *lines])
