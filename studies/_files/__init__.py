"""Reads measures, cost matrices and points from the files that people have.

A file passes through four stages. docs/files.md gives the rules as users see them.

1. `formats/` recognises its format and, with `sweep.read_table` for CSV and Parquet, reads its
   `contents`: a table or images, whose numbers have no meaning yet.
2. `tables/` gives each row and column of a table a role, by its `headings` or the user's `options`.
3. `measures` or `costs` turns the result into a problem's data.
4. `matching` brings several files into agreement.

Where the rules see more than one plausible reading, they take the likeliest with a warning in the
file's `report`, or refuse the file and name the options that choose a reading.
"""
