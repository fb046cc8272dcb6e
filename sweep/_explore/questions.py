"""Finds the series of runs that a study's fits and claims are about."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
import xarray as xr

from sweep._analysis.analyses.check import claim_series
from sweep._analysis.selection.runs import Key, Runs, describe
from sweep._analysis.selection.select import AbsentValueWarning
from sweep._analysis.selection.series import all_series, law_prior, select_for_law
from sweep._explore.needs import Answer, claim_answer, law_answer
from sweep._laws.growth import find_growth
from sweep._study.schema import CheckSpec, FitSpec

Question = FitSpec | CheckSpec


class Series(NamedTuple):
    """One series of a question. `answer` is slow, and gives the same result for the same `rows`."""

    question: Question
    runs: Runs
    x: list[str]
    key: Key
    rows: pd.DataFrame
    answer: Callable[[], Answer]

    @property
    def title(self) -> str:
        """Text such as "iterations of sinkhorn, L=1", with any claim."""
        key = {name: value for name, value in self.key.items() if name in self.runs.axes}
        return question_title(self.question, describe(self.runs.label, key))


def question_title(question: Question, subject: str = "") -> str:
    """Return what a question asks, about this subject if there is one."""
    claim = f" against {question.claim}" if isinstance(question, CheckSpec) else ""
    return question.y + (f" of {subject}" if subject else "") + claim


def series_of(question: Question, tree: xr.DataTree) -> list[Series]:
    """Return a question's series in the runs so far. Raises InputError if it cannot be asked."""
    with warnings.catch_warnings(action="ignore", category=AbsentValueWarning):
        if isinstance(question, FitSpec):
            return list(_fit_series(question, tree))
        return [
            Series(
                question,
                runs,
                x,
                series.key,
                series.rows,
                partial(claim_answer, series.rows, judge),
            )
            for runs, x, series, judge in claim_series(tree, question)[0]
        ]


def _fit_series(question: FitSpec, tree: xr.DataTree) -> Iterator[Series]:
    x, y = list(dict.fromkeys(question.x)), question.y
    for runs in select_for_law(tree, question, x):
        options = {"replicates": runs.replicates, "prior": law_prior(runs, y)}
        fit = partial(find_growth, y=y, x=x, median=question.median, **options)  # type: ignore[arg-type]
        for key, rows, _ in all_series(runs, y, x):
            yield Series(question, runs, x, key, rows, partial(law_answer, rows, fit))
