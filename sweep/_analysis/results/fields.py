"""The names of fields that an analysis writes into its result, and that `text` reads from it.

The docstrings of `sweep.fit`, `sweep.compare` and `sweep.table` say what they mean. The other
fields are those of the named tuples `Along`, `Slopes`, `Ratio` and `Crossover`.
"""

import math

FIT_COUNTS = "points", "censored", "omitted", "instances"
# The fields of a fit that describe the law as a whole, with their values where there is none.
LAW_DEFAULTS = {"law": "", "residual": math.nan, "coefficient": math.nan}
LAW_DEFAULTS |= dict.fromkeys(FIT_COUNTS, 0)

# What a comparison calls the fields of `Ratio`, in their order, for the mean over all shared axes.
MEAN_FIELDS = "geometric_mean", "mean_low", "mean_high", "mean_bound", "total_pairs"

TABLE_FIELDS = "median", "lower_quartile", "upper_quartile", "at_least", "runs", "finished"
