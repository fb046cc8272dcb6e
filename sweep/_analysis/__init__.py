"""Fits, comparisons, tables, figures and reports, made from a store alone.

Each of these imports only from those before it: `selection`, `results`, `statistics`, `text`,
`advice`, `analyses`, `figures`, `report` and `export`.
"""
