"""The explorer's choices, with made-up costs in place of workers."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from benchmarks.algorithms import DEVELOPMENT
from benchmarks.exploring import Simulation
from sweep._explore.candidates import RunStates
from sweep._explore.explorer import Explorer
from sweep._study.planner import make_plan

pytestmark = pytest.mark.slow


def explore(law, grid, limits, *, cost=None, rounds=60, **keys):
    """Explores y = law(...), whose runs cost as many seconds by default. None is a time-out."""
    sizes = [name for name in grid if name not in ("instance", "L")]
    study = {"grid": grid, "explore": limits, "solvers": {"s": lambda **_: {}}}
    plan = make_plan(study | (keys or {"fits": [{"y": "y", "x": sizes}]}))
    explorer, size = Explorer(plan), plan.starts[-1]
    states = RunStates(
        plan.allowed & ~plan.wanted, plan.wanted.copy(), np.full(size, np.nan), np.zeros(size, bool)
    )
    numbers, rows = np.flatnonzero(plan.wanted), []
    for rounds_left in reversed(range(rounds)):
        for number in numbers.tolist():
            values = plan.solvers[0].run_names.values(number)
            y = law(**values)
            states.seconds[number] = (cost or law)(**values) or 1
            rows.append(values | {"y": y or np.nan, "status": "ok" if y else "timeout"})
        cube = pd.DataFrame(rows).set_index(list(grid)).to_xarray()
        tree = xr.DataTree.from_dict(
            {"s": cube.assign(status=cube.status.fillna("").astype(object))}
        )
        explorer.update(tree)
        if not rounds_left:
            break
        numbers = explorer.next_round(states, idle=1, seconds=0, seconds_left=math.inf).runs
        if not len(numbers):
            break
    return SimpleNamespace(runs=pd.DataFrame(rows), tree=tree, finding=explorer.findings(states)[0])


def noise(*seed):
    return math.exp(np.random.default_rng(list(map(int, seed))).normal())


START = {"n": [16, 32, 64], "instance": range(3)}


@pytest.mark.parametrize("name", ["merge_sort", "nesterov"])
@pytest.mark.parametrize("as_claim", [False, True])
def test_real_algorithms_are_answered_for_less_than_a_grid(name, as_claim):
    algorithm = next(each for each in DEVELOPMENT if each.name == name)
    simulation = Simulation(algorithm, as_claim=as_claim)
    outcome = simulation.explore()
    assert outcome.has_answer and outcome.is_right
    assert outcome.seconds < simulation.grids()[1]


def test_it_stops_soon_after_a_decade_and_takes_few_instances_of_an_exact_count():
    found = explore(lambda n, instance: n**2, START, {"n": 1e9, "instance": 50})
    assert found.finding.is_answered and found.finding.text == "n^2"
    assert 160 <= found.runs.n.max() <= 1024 and found.runs.instance.max() == 2


def test_noisy_runs_get_more_instances():
    found = explore(
        lambda n, instance: n**2 * noise(n, instance) ** 0.5, START, {"n": 1e9, "instance": 50}
    )
    assert found.finding.is_answered and found.runs.instance.max() > 5


def test_cheap_runs_go_on_until_a_hidden_term_shows():
    grid = {"n": [2, 4, 8], "instance": range(3)}
    found = explore(
        lambda n, instance: 3000 * n + n**2, grid, {"n": 1e9}, cost=lambda n, instance: 1e-7 * n
    )
    assert found.finding.text == "n^2"


def test_it_leaves_the_hard_corner_empty():
    grid = START | {"eps": [0.1, 0.05, 0.02]}
    found = explore(lambda n, eps, instance: n**2 / eps**2, grid, {"n": 1e6, "eps": 1e-6})
    runs = found.runs
    assert found.finding.text == "n^2 · 1/eps^2"
    assert not ((runs.n == runs.n.max()) & (runs.eps == runs.eps.min())).any()
    # Figures, tables and comparisons take the gaps.
    tree = xr.DataTree.from_dict({"a": found.tree["s"], "b": found.tree["s"]})
    tree.attrs["study"] = '{"explore": {"eps": 1e-6}}'
    assert all(len(axes.lines[0].get_xdata()) > 2 for axes in sweep.plot(tree, y="y", x="n").axes)
    assert sweep.table(tree, y="y")["runs"].sum() == 2 * len(runs)
    assert sweep.compare(tree, y="y")["b"].geometric_mean == 1


def test_an_exponential_is_approached_in_small_steps():
    found = explore(lambda n, instance: 2.0**n, {"n": [6, 8, 10], "instance": [0]}, {"n": 1000})
    assert found.finding.text == "exponential" and found.runs.n.max() <= 27


def test_it_does_not_go_beyond_a_time_out_and_says_what_is_open():
    found = explore(lambda n, instance: n**2 if n < 100 else None, START, {"n": 1e6})
    assert (found.runs.status == "timeout").sum() <= 2
    assert not found.finding.is_answered and found.finding.seconds is None
    assert "is too short" in found.finding.text


def test_an_open_question_has_an_estimate_of_the_right_size():
    early, whole = (explore(lambda n, instance: n**2, START, {"n": 1e9}, rounds=k) for k in (1, 60))
    assert 1 <= early.finding.seconds / (whole.runs.y.sum() - early.runs.y.sum()) <= 10


def test_a_tuned_parameter_is_widened_where_the_edge_wins():
    grid, question = START | {"L": [1, 2, 4]}, {"y": "y", "x": "n", "best": "L"}
    found = explore(lambda n, L, instance: n / L + L, grid, {"n": 1e5, "L": 1e3}, fits=[question])
    fit = sweep.fit(found.tree, **question)["s"]
    assert (fit.growth.item(), fit.best_growth.item(), fit.warning.item().count("edge")) == (
        "sqrt(n)",
        "sqrt(n)",
        0,
    )


def test_a_question_that_cannot_be_asked_is_reported():
    found = explore(lambda n, instance: n, START, {"n": 1e6}, fits=[{"y": "z", "x": "n"}])
    assert len(found.runs) == 9 and "no axis or output 'z'" in found.finding.text
