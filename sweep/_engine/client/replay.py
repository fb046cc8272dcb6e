"""Makes one run in this process, to find out why it fails or what it spends its time on."""

import contextlib
import cProfile
import pdb as debugger
import pstats
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numba
import numpy as np

from sweep._common.errors import InputError, suggestion
from sweep._common.scratch import scratch_space
from sweep._common.text import printable
from sweep._common.values import canonical, value_text
from sweep._engine.child.outputs import outcome_of
from sweep._engine.child.runner import Runner
from sweep._engine.child.stopwatch import Stopwatch
from sweep._engine.client.shipment import make_job
from sweep._study.functions import importing_from
from sweep._study.plan import Plan, Solver
from sweep._study.planner import StudyLike, make_plan

_PROFILE_LINES = 25


def replay(
    study: StudyLike,
    where: Mapping[str, Any] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    pdb: bool = False,
    profile: bool = False,
) -> dict[str, Any]:
    """Make one run here, with no cluster, no store and no limits. Its error is raised as it is.

    Args:
        where: The `solver`, and a value for each parameter that has several. A value need not be
            one of the study's.
        pdb: Enter the debugger where the run raises, or at Ctrl-C.
        profile: Print where the solver spends its time.

    Returns:
        Its `status`, `message` and `seconds`, and its outputs as a store would hold them.
    """
    if pdb and profile:
        raise InputError("choose the debugger or the profile")
    with _as_on_a_worker():
        plan, run, name = _find(study, dict(where or {}), dict(overrides or {}))
        print(printable(f"replaying {name}"), file=sys.stderr)
        watch, profiler = Stopwatch(lambda *_: None), cProfile.Profile()

        def wrap(solve: Callable[..., Any]) -> Callable[..., Any]:
            return (lambda *a, **k: profiler.runcall(solve, *a, **k)) if profile else solve

        with contextlib.closing(watch), contextlib.chdir(plan.folder), importing_from(plan.folder):
            try:
                runner = Runner(make_job(plan)._replace(repeats=1), {}, watch)
                returned, _ = runner.attempt(run, None, wrap)
            except BaseException as error:
                if pdb:
                    print(printable(f"{type(error).__name__}: {error}"), file=sys.stderr)
                    debugger.post_mortem(error.__traceback__)
                raise
            finally:
                if profile and profiler.getstats():
                    pstats.Stats(profiler).sort_stats("cumulative").print_stats(_PROFILE_LINES)
    outcome = outcome_of(run, returned, watch.metrics, 0)
    ending = {
        "status": outcome.status,
        "message": outcome.message,
        "seconds": watch.metrics.seconds,
    }
    return ending | outcome.scalars | {name: array for name, (_, array) in outcome.arrays.items()}


@contextlib.contextmanager
def _as_on_a_worker() -> Iterator[None]:
    """Numba's own cache may be stale. Unlike a worker, this keeps the scratch folder."""
    config, scratch = vars(numba.config), scratch_space
    before = config["CACHE_DIR"], scratch.parent, scratch.folder
    with tempfile.TemporaryDirectory() as cache:
        config["CACHE_DIR"], scratch.parent, scratch.folder = (
            cache,
            Path(tempfile.gettempdir()),
            None,
        )
        try:
            yield
        finally:
            if scratch.folder:
                print(printable(f"its scratch folder is kept: {scratch.folder}"), file=sys.stderr)
            config["CACHE_DIR"], scratch.parent, scratch.folder = before


def _find(
    study: StudyLike, where: dict[str, Any], overrides: dict[str, Any]
) -> tuple[Plan, int, str]:
    plan = make_plan(study, overrides)
    labels = list(plan.study.solvers)
    label = str(where.pop("solver", labels[0] if len(labels) == 1 else ""))
    if label not in labels:
        what = f"no solver {label!r}" if label else "say which with --where solver=LABEL"
        raise InputError(f"{what}{suggestion(label, labels)}")
    solver = next((each for each in plan.solvers if each.label == label), None)
    cells = _cells(solver, where) if solver else []
    if solver is None or not len(cells):
        plan = _narrowed(study, label, solver, where, overrides)
        (solver,) = plan.solvers
        cells = _cells(solver, where)
        print("that run is not among the study's own", file=sys.stderr)
    if len(cells) != 1:
        places = {name: np.unique(solver.lookups[name](cells)) for name in solver.parameters}
        choices = [
            f"{name} ({', '.join(value_text(solver.parameters[name].values[at]) for at in own[:6])}"
            f"{', ...' * (len(own) > 6)})"
            for name, own in places.items()
            if len(own) > 1
        ]
        advice = f"; give a value of {' and '.join(choices)}" * bool(choices)
        raise InputError(f"{len(cells):,} runs match, and a replay makes one{advice}")
    cell = int(cells[0])
    return plan, plan.starts[plan.solvers.index(solver)] + cell, solver.run_names.name(cell)


def _cells(solver: Solver, where: dict[str, Any]) -> Any:
    cells = solver.cells
    for name, wanted in where.items():
        if name in solver.parameters:
            spellings = np.array(list(map(value_text, solver.parameters[name].values)), object)
            cells = cells[(spellings == value_text(canonical(wanted)))[solver.lookups[name](cells)]]
        elif wanted is not None:  # a store has null for an axis that the study has dropped
            return cells[:0]
    return cells


def _narrowed(
    study: StudyLike,
    label: str,
    solver: Solver | None,
    where: dict[str, Any],
    overrides: dict[str, Any],
) -> Plan:
    """The study with these values in place of its own, as `--set` may have had them."""
    known = solver.parameters if solver else {}
    values = {k: [v] for k, v in where.items() if v is not None or k in known}
    for group in (axis for axis in (solver.axes if solver else ()) if axis.members):
        if where.keys() >= set(group.members):
            values[group.name] = [[where[name] for name in group.members]]
        values = {k: v for k, v in values.items() if k not in group.members}
    return make_plan(study, overrides | {f"{label}.{k}": v for k, v in values.items()}, only=label)
