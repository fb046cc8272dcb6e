"""Reads measures, cost matrices and points from the files that people have.

A file passes through four stages. docs/files.md gives the rules as users see them.

1. `formats/` recognises its format and, with `text/` for CSV, reads its `contents`: a table or
   images, whose numbers have no meaning yet.
2. `tables/` gives each row and column of a table a role, by its `headings` or the user's `options`.
3. `measures`, or `costs` and `masses`, turn the result into a problem's data.
4. `matching` brings several files into agreement.

Nothing is guessed in silence. A file is read for certain, or read with a warning in its `report`,
or refused with the readings that are possible.
"""
