"""Reads the columns of a CSV or Parquet file, whatever they mean.

The analyses read measurements with it, and `studies` reads measures and costs. `read` is the entry
point, `contents` has what it returns, and `text/` has the rules for text.
"""
