"""The arguments of a sweep, as the commands `run` and `submit` both take them."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from sweep._resume.reconcile import OnChange
    from sweep._study.document import Document
    from sweep._study.plan import Plan
    from sweep._study.planner import StudyLike


class Request(NamedTuple):
    """The arguments of `sweep.run`, unchecked, and the further fits and claims in `questions`."""

    study: "StudyLike"
    out: str | os.PathLike[str] | None
    cluster: Any
    cluster_file: str | os.PathLike[str] | None
    workers: int | None
    overrides: Mapping[str, Any] | None
    on_change: "OnChange"
    fail_fast: bool
    budget: float | str | None
    explore: Mapping[str, float] | None
    questions: Sequence[Any] = ()

    def plan(self, document: "Document | None" = None) -> "Plan":
        """Return the study's plan. `document` is the study, if it has been read before."""
        from sweep._study.planner import make_plan  # the command line starts without it

        return make_plan(
            self.study,
            self.overrides,
            budget=self.budget,
            explore=self.explore,
            questions=self.questions,
            document=document,
        )
