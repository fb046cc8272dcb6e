"""Makes a `Plan` from a study, and reports all of the study's errors together.

A study names a problem, some solvers and the values of their parameters. Its plan has a grid of
runs for each solver. This module opens the study and calls the steps in order. Each step records
its errors in the study's `Document` and goes on with what is left. All are raised at the end.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from sweep._common.columns import REPLICATES
from sweep._common.errors import InputError, suggestion
from sweep._common.paths import expanded
from sweep._study import checks, ladder, reader
from sweep._study.check_hooks import run_check_hooks
from sweep._study.document import OVERRIDDEN, Document, Place
from sweep._study.draft import GRID, Draft
from sweep._study.fingerprint import Walk
from sweep._study.formulas import Formulas
from sweep._study.grids import GridBuilder
from sweep._study.modules import built_in_studies, importing_from
from sweep._study.plan import Plan, Solver
from sweep._study.schema import TABULATED, CheckSpec, FitSpec, Study

StudyLike = str | os.PathLike[str] | Mapping[str, Any] | Study

_MAX_NOTES = 10  # More lines from `check` hooks would say more, but bury the sweep's own output.


def make_plan(
    study: StudyLike,
    overrides: Mapping[str, Any] | None = None,
    only: str | None = None,
    *,
    budget: float | str | None = None,
    explore: Mapping[str, float] | None = None,
    questions: Sequence[Any] = (),
    document: Document | None = None,
) -> Plan:
    """Return the plan of a study, or raise an InputError that lists all of its errors.

    Args:
        study: A study file, the name of a built-in study, a dict or a `Study`.
        overrides: Values that replace the study's, such as {"eps": [0.1], "mine.step": 1}.
        only: The label of a solver to plan alone. The study's `skip` then does not apply.
        budget: Replaces the study's.
        explore: Adds to the study's, or replaces its limits.
        questions: Further fits, or claims if they have the key "claim". Exploring is then for these
            alone.
        document: The study as `open_study` has returned it, if it is not to be read again.
    """
    document = document or open_study(study)
    _amend(document, budget, explore or {}, questions)
    notes: list[str] = []
    with importing_from(document.folder):
        draft = Draft(document, overrides or {})
        solvers = _plan_solvers(draft, only, notes)
        checks.check_analyses(document, draft.study)
        document.raise_errors()
        functions = [each for each in (*(s.function for s in solvers), draft.problem) if each]
        # Several solvers may be one function, which is walked once.
        distinct = {id(function.call): function for function in functions}
        walks = {key: Walk(each.call, each.program) for key, each in distinct.items()}
    checked = draft.study.model_copy(
        update={"grid": draft.grid, "solvers": draft.entries} | _default_fits(draft.study)
    )
    asked = questions or [*checked.claims, *checked.fits]
    return Plan(
        study=checked,
        overrides=dict(overrides or {}),
        questions=[
            (CheckSpec if "claim" in each else FitSpec).model_validate(each) for each in asked
        ],
        name=draft.study.name or (document.path.stem if document.path else "study"),
        source=os.fspath(study) if isinstance(study, str | os.PathLike) else None,
        folder=document.folder,
        problem=draft.problem,
        solvers=solvers,
        walks={function: walks[id(function.call)] for function in functions},
        notes=_shorten(notes),
    )


def _amend(
    document: Document, budget: object, explore: Mapping[str, float], questions: Sequence[Any]
) -> None:
    """Put the options of one sweep into the study's own keys."""
    data = document.data
    if budget is not None:
        data["budget"], document.lines["budget",] = budget, OVERRIDDEN
    if explore and isinstance(own := data.get("explore") or {}, Mapping):
        data["explore"] = {**own, **explore}
        document.lines |= {("explore", name): OVERRIDDEN for name in explore}
    for question in questions:
        if not isinstance(question, Mapping):
            raise InputError(
                f"a question is a mapping, such as {{y: seconds, x: n}}, not {question!r}"
            )
        key = "claims" if "claim" in question else "fits"
        listed = data.get(key) or []
        if isinstance(listed, list) and _parsed(key, question) not in (
            _parsed(key, q) for q in listed
        ):
            data[key], document.lines[key, len(listed)] = [*listed, dict(question)], OVERRIDDEN


def _parsed(key: str, question: Any) -> object:
    """Return a fit or a claim in a form that does not depend on its spelling, if it is valid."""
    try:
        return TABULATED[key].model_validate(question)
    except ValueError:
        return question


def _default_fits(study: Study) -> dict[str, Any]:
    """Return a fit of the seconds in the explored axes, if the study asks nothing else."""
    if not study.explore or study.fits or study.claims:
        return {}
    sizes = [name for name in study.explore if name not in REPLICATES]
    if not sizes:
        raise InputError("explore needs a question: give the study `fits` or `claims`")
    return {"fits": [{"y": "seconds", "x": sizes}]}


def open_study(study: object) -> Document:
    """Return the document of a study file, a built-in study's name, a dict or a `Study`.

    A file comes before a built-in study of the same name.
    """
    if isinstance(study, Study | Mapping):
        return Document(dict(study))
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a file, a name, a dict or a Study, not {study!r:.60}")
    path, known = expanded(study), built_in_studies()
    if not os.path.isfile(path):
        path = known.get(str(study), path)
    if not os.path.exists(path):
        hint = suggestion(study, [*path.parent.glob("*.y*ml"), *known])
        raise InputError(f"no study file or built-in study {str(study)!r}{hint}")
    return reader.read(path)


def _plan_solvers(draft: Draft, only: str | None, notes: list[str]) -> tuple[Solver, ...]:
    """Return the solvers that have runs to make, and add what their hooks say to `notes`."""
    labels = [label for label in draft.solvers if only in (None, label)]
    formulas = Formulas(draft, with_skips=not only)
    checks.check_grid_names(draft, formulas)
    builder = GridBuilder(draft, formulas)
    if not labels:
        builder.check_shared_axes()
    built = list(filter(None, map(builder.build, labels)))

    if _is_too_large(draft, built, GRID):
        return ()
    solvers = list(filter(None, (run_check_hooks(each, draft, builder, notes) for each in built)))
    checks.check_harder(draft, solvers)
    checks.check_held_to(draft)
    with_runs = tuple(each for each in solvers if each.wanted is None or each.wanted.any())
    if solvers and not with_runs:
        draft.document.add_error(("skip",), "every run is skipped")
    if only or not draft.study.explore or draft.document.errors:
        return with_runs
    ladder.check_explored_names(draft, solvers)
    if draft.document.errors:
        return ()
    extended = list(filter(None, (ladder.with_ladders(each, draft, builder) for each in with_runs)))
    return () if _is_too_large(draft, extended, ("explore",)) else tuple(extended)


def _is_too_large(draft: Draft, solvers: list[Solver], place: Place) -> bool:
    """Return whether the grids have more than `max_runs` cells, and record that as an error."""
    total, limit = sum(solver.size for solver in solvers), draft.study.max_runs
    if total > limit:
        draft.document.add_error(
            place, f"{total:,} runs are past the limit of {limit:,}; raise max_runs"
        )
    return total > limit


def _shorten(notes: list[str]) -> list[str]:
    """Return the first few distinct notes, and a line that counts the others."""
    lines = list(dict.fromkeys(notes))
    more = len(lines) - _MAX_NOTES
    # To count a single line would take as much room as to show it.
    return lines if more < 2 else [*lines[:_MAX_NOTES], f"and {more:,} more such lines"]
