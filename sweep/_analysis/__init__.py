"""Fits, comparisons, tables, figures and reports, made from a store or from other measurements.

Each of these imports only from those before it: `results`, `measurements`, `selection`,
`statistics`, `text`, `advice`, `analyses`, `figures`, `report` and `export`.
"""
