"""Turns measurements that were made elsewhere into a tree like that of a store.

1. `sources` gives a table with a row for each run, with the help of `tools` and `exports`.
2. `cleaning` settles its types, its statuses and its missing values.
3. `roles` decides what each column is, by its `headings` and by the pattern of its values.
4. `cubes` lays out each solver's rows, and `tree` joins the cubes and says how they were read.

docs/measurements.md gives the rules as users see them.
"""
