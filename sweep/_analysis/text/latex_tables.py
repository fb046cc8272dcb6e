"""Writes a `TextTable` as LaTeX that needs no package and fits a page of the class `article`.

TeX cannot shrink a tabular by itself, so the widths are estimated here. Long text and formulas
wrap. A table that is still too wide is cut into several, which each repeat the first column, and
one that is too long is cut between its rows.
"""

import math
import re
from collections.abc import Iterator

from sweep._analysis.text.formulas import greek_words, to_formula
from sweep._analysis.text.greek import greek_tex
from sweep._analysis.text.latex import latex_formula, latex_text, provide_commands
from sweep._analysis.text.tables import TextTable

# In points: the text width of `article` less a margin for errors of the estimate, the space between
# two columns, and the narrowest that a wrapped column may get.
_PAGE_WIDTH, _GAP, _NARROWEST = 340, 8, 75
_PAGE_LINES = 40
# The widths in points, at the size \small, of the characters that are not of the usual width.
_WIDTHS = dict.fromkeys(" fijlrt.,:;'![]()|", 3.4) | dict.fromkeys("mwMW%&@<>=+≥≤", 8.6)
_USUAL_WIDTH, _CAPITAL_WIDTH = 4.9, 7.1
_MATH_WIDTHS = {
    "-": 7.2,
    "=": 12.5,
    "+": 11.5,
    "<": 12.5,
    ">": 12.5,
    "≥": 12.5,
    "≤": 12.5,
    ",": 4.2,
}
_LONG_WORD = 14  # characters, from which a word may break after a slash or an underscore


def as_latex(table: TextTable) -> str:
    """Return one or more plain tabulars, and then the title and the notes as paragraphs."""
    kinds = [
        [("t", heading), *((kind, row[at]) for row in table.rows)]
        for at, (heading, kind) in enumerate(zip(table.header, table.column_types, strict=True))
    ]
    natural = [max(_width(*cell) for cell in column) for column in kinds]
    least = [
        width
        if kind == "n"
        else min(width, max(_NARROWEST, *(_longest_word(*cell) for cell in column)))
        for width, kind, column in zip(natural, table.column_types, kinds, strict=True)
    ]
    tabulars: list[str] = []
    for columns in _column_groups(least):
        widths = _share_width({at: (least[at], natural[at]) for at in columns})
        tabulars += _tabulars(table, widths, natural)
    captions = (
        f"{latex_text(greek_words(text, table.variables))}."
        for text in (table.title, *table.footer)
    )
    body = "\n\n\\medskip\n".join([*tabulars, "\n".join(captions)])
    settings = rf"\small\raggedright\setlength{{\tabcolsep}}{{{_GAP // 2}pt}}"
    source = f"{{{settings}\n{body}\n\\par}}\\bigskip"
    return "\n".join([*provide_commands(source), source])


def _width(kind: str, cell: str) -> float:
    """Return about how wide a cell of this type is once set, erring on the wide side."""
    widths = _WIDTHS if kind == "t" else _WIDTHS | _MATH_WIDTHS
    if kind != "t":
        cell = re.sub(r"(?<=\d)e[+-]0*", "=10", cell)  # a power of ten
        cell = re.sub(r"\w+", lambda word: "a" if greek_tex(word[0]) else word[0], cell)
        cell = cell.replace("sqrt(", "M").replace("^", "")
    cell = re.sub(r"\\[A-Za-z]+", "M", cell) if "$" in cell else cell
    return sum(
        widths.get(c, _CAPITAL_WIDTH if c.isupper() else _USUAL_WIDTH) if ord(c) < 0x2500 else 40
        for c in cell.replace("$", "")
    )


def _longest_word(kind: str, cell: str) -> float:
    """Return the width of the longest part of a cell that cannot be broken."""
    return max(_width(kind, word) for word in re.split(r"[ ·_/]", cell))


def _column_groups(widths: list[float]) -> Iterator[list[int]]:
    """Yield the columns of each tabular, given the least width of each column."""
    group = [0]
    for at in range(1, len(widths)):
        if len(group) > 1 and sum(widths[each] + _GAP for each in (*group, at)) > _PAGE_WIDTH:
            yield group
            group = [0]
        group.append(at)
    yield group


def _share_width(limits: dict[int, tuple[float, float]]) -> dict[int, float]:
    """Return each column's width, between its least and its natural one, so as to fill the page."""
    least, natural = map(sum, zip(*limits.values(), strict=True))
    spare = _PAGE_WIDTH - _GAP * len(limits) - least
    share = min(max(spare, 0) / (natural - least), 1) if natural > least else 1
    return {at: most - (1 - share) * (most - low) for at, (low, most) in limits.items()}


def _tabulars(table: TextTable, widths: dict[int, float], natural: list[float]) -> Iterator[str]:
    """Yield the tabulars for some columns: one, unless the rows take more than a page."""
    wrapped = {at for at, width in widths.items() if width < natural[at]}
    alignments = table.by_alignment("l", "r")
    layout = "".join(
        f"p{{{w:.0f}pt}}" if at in wrapped else alignments[at] for at, w in widths.items()
    )

    def line(cells: list[str], kinds: str) -> str:
        texts = {at: _typeset(table, cells[at], kinds[at], at in wrapped) for at in widths}
        row = " & ".join(rf"\raggedright {t}" if at in wrapped else t for at, t in texts.items())
        return row + (r" \tabularnewline" if wrapped else r" \\")  # \raggedright redefines \\

    pages: list[list[str]] = [[]]
    lines = 0
    for row in table.rows:
        sizes = (1.2 * _width(table.column_types[at], row[at]) / widths[at] for at in wrapped)
        height = math.ceil(max(sizes, default=1))
        if pages[-1] and lines + height > _PAGE_LINES:
            pages, lines = [*pages, []], 0
        pages[-1].append(line(row, table.column_types))
        lines += height
    head = [
        rf"\noindent\begin{{tabular}}{{{layout}}}",
        r"\hline",
        line(table.header, "t" * len(natural)),
    ]
    for rows in pages:
        yield "\n".join([*head, r"\hline", *rows, r"\hline", r"\end{tabular}"])


def _typeset(table: TextTable, cell: str, kind: str, is_wrapped: bool) -> str:
    """Return a cell's source. Numbers, growth classes and laws are set as formulas."""
    if cell in table.variables and len(cell) == 1:
        kind = "f"
    if kind == "t" or (kind == "n" and not re.search(r"\d", cell)) or not cell.strip("-"):
        source = latex_text(greek_words(cell, table.variables))
        if is_wrapped and max(map(len, cell.split()), default=0) > _LONG_WORD and "$" not in cell:
            source = re.sub(r"\\_|/", r"\g<0>\\allowbreak{}", source)
        return source
    source = latex_formula(to_formula(cell, () if kind == "n" else table.variables, table.labels))
    return re.sub(r"\\[,;]", r"\g<0>\\allowbreak ", source) if is_wrapped else source
