"""Writes a `TextTable` as plain text, Markdown, HTML or LaTeX.

Cells hold the user's own labels and values, so each writer escapes them: no label may become a tag
or a link, or break the table. Markdown and LaTeX keep a formula between dollar signs as a formula.
"""

import html
import re

from sweep._analysis.text.formulas import map_text_and_formulas
from sweep._analysis.text.latex_tables import as_latex
from sweep._analysis.text.tables import TextTable
from sweep._common.text import align_columns, printable


def as_text(table: TextTable) -> str:
    """Return the table with its columns aligned by spaces."""
    lines = align_columns([table.header, *table.rows], table.by_alignment(True, False))
    footer = [*table.footer, f"to go on: {table.command}"] if table.command else table.footer
    text = "\n".join([table.title, *lines, *(f"  {line}" for line in footer)])
    return printable(f"{text}\n\n{table.reading}" if table.reading else text)


def _footer_with_reading(table: TextTable) -> list[str]:
    """Return the lines below a table, and then those on how its measurements were read."""
    return [*table.footer, *map(str.strip, table.reading.splitlines())]


def _markdown_text(text: str) -> str:
    """Escape text. Not every dialect takes a backslash before <, & or ~, so those are entities."""
    text = re.sub(r"[\\`*${]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(", r"\\\g<0>", text)
    return re.sub(r"&(?=#?\w+;)", "&amp;", text).replace("<", "&lt;").replace("~", "&#126;")


def _markdown_formula(formula: str) -> str:
    """Respell a formula so that a dialect without mathematics finds no tag or link in it."""
    return formula.replace("<", r"\lt ").replace("](", "] (")


def as_markdown(table: TextTable) -> str:
    """Return a pipe table under a bold title."""

    def escape(cell: str) -> str:
        cell = map_text_and_formulas(cell, _markdown_text, _markdown_formula)
        return cell.replace("|", r"\|").replace("\n", " ")

    rows = [table.header, table.by_alignment("---", "---:"), *table.rows]
    body = "\n".join(f"| {' | '.join(map(escape, row))} |" for row in rows)
    return "\n\n".join(
        [f"**{escape(table.title)}**", body, *map(escape, _footer_with_reading(table))]
    )


def as_html(table: TextTable) -> str:
    """Return a heading, a table and a paragraph of notes. Formulas stay text."""

    def line(cells: list[str], tag: str) -> str:
        return "".join(
            f'<{tag} style="text-align: {side}; white-space: nowrap">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, table.by_alignment("left", "right"), strict=True)
        )

    rows = [line(table.header, "th"), *(line(row, "td") for row in table.rows)]
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    footer = "<br>\n".join(map(html.escape, _footer_with_reading(table)))
    title = html.escape(table.title)
    return printable(f'<h3>{title}</h3>\n<table>\n{body}</table>\n<p class="minor">{footer}</p>')


WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
