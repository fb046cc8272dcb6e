"""Reduces a plan to a `Job`: the functions and arguments that are needed to make its runs.

A plan holds the whole checked study, and needs pydantic and pandas. A job holds only plain values,
so a child process can load it quickly. Its runs are not listed: for each parameter it has the
distinct values, and a `Lookup` that finds the one for a cell of the solver's grid.
"""

import math

import numpy as np

from sweep._engine.messages import Arguments, Build, Job, SolverRuns
from sweep._programs.template import placeholders
from sweep._study.functions import Function
from sweep._study.plan import Plan, Solver


def make_job(plan: Plan) -> Job:
    """Return the job. A function goes by its name if it has one, and otherwise as an object."""
    grids = []
    for solver, start in zip(plan.solvers, plan.starts, strict=False):
        arguments = _arguments(solver, solver.function)
        runs = SolverRuns(
            start,
            function=solver.function.reference or solver.function.call,
            problem_arguments=_arguments(solver, plan.problem) if plan.problem else {},
            solver_arguments=arguments,
            scorer_arguments={
                name: (axis.arguments or [None], solver.lookups[name])
                for name, axis in solver.parameters.items()
            },
            held=plan.held_values(solver),
            takes_timeout="timeout" in solver.function.parameters and "timeout" not in arguments,
            problem_build=_build(solver, plan.problem) if plan.problem else None,
            solver_build=_build(solver, solver.function),
        )
        grids.append(runs)
    problem, study = plan.problem and (plan.problem.reference or plan.problem.call), plan.study
    return Job(problem, grids, study.timeout or math.inf, study.repeats, prunes=bool(study.harder))


def _arguments(solver: Solver, function: Function) -> Arguments:
    """Return those parameters of a solver's grid that the function takes."""
    given = solver.arguments_for(function)
    return {name: (given[name], solver.lookups[name]) for name in given if function.takes(name)}


def _build(solver: Solver, function: Function) -> Build | None:
    """Return a function's program, with a cell for each combination of values in its build."""
    if not function.program:
        return None
    names, cells = placeholders([function.program.build]), solver.cells
    if codes := [
        solver.lookups[name](cells) + 0 * cells for name in names if name in solver.lookups
    ]:
        return Build(
            function.program, cells[np.unique(codes, axis=1, return_index=True)[1]].tolist()
        )
    return Build(function.program, cells[:1].tolist())
