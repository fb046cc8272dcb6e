"""The order and the batches in which runs go out, with made-up durations."""

import numpy as np

from sweep._common.columns import RunMetrics
from sweep._engine.client.run_queue import RunQueue
from sweep._engine.messages import Outcome
from sweep._resume.reconcile import Reconciliation
from sweep._study.planner import make_plan


def queue_of(grid, labels="s", **more):
    solvers = dict.fromkeys(labels, lambda problem=None, n=0, instance=0: {})
    plan = make_plan({"grid": grid, "solvers": solvers} | more)
    return RunQueue(Reconciliation(plan, None, "refuse"))


def finish(queue, run, seconds, **scalars):
    outcome = Outcome(run, "ok", "", metrics=RunMetrics(seconds, repeats=1), scalars=scalars)
    queue.finish(outcome, queue.solver_of(run))


def drain(queue, seconds):
    """The batches for one thread, if each run takes `seconds(run)`."""
    batches = []
    while batch := queue.next_batch(1):
        batches.append(batch.runs)
        for run in batch.runs:
            finish(queue, run, seconds(run))
    return batches


def test_long_runs_go_first_once_some_have_been_timed():
    sizes = list(range(40, 0, -1))  # the grid's end, which goes first at the start, is the shortest
    order = np.concatenate(drain(queue_of({"n": sizes}), lambda run: sizes[run]))
    assert sorted(order) == list(range(40))
    assert order[10:].tolist() == sorted(order[10:])


def test_short_runs_go_in_batches_of_a_quarter_second():
    batches = drain(queue_of({"instance": range(3000)}), lambda run: 0.005)
    assert len(batches[0]) == 1
    assert 45 <= max(map(len, batches)) <= 55


def test_solvers_take_turns_at_each_point():
    queue = queue_of({"n": [1, 2], "instance": range(30)}, labels="ab")
    order = np.concatenate(drain(queue, lambda run: 1 if run < 60 else 5))
    places = np.argsort(order)
    assert np.median(abs(places[:60] - places[60:])) == 1
    assert 0.2 < np.mean(places[:60] < places[60:]) < 0.8


def test_the_easiest_go_first_where_runs_may_be_pruned():
    batches = drain(queue_of({"n": [4, 1, 3, 2]}, harder={"n": "up"}), lambda run: 1)
    assert batches == [[1], [3], [2], [0]]


def test_only_runs_without_an_outcome_are_requeued():
    queue = queue_of({"n": [1, 2, 3]})
    first, second = (queue.next_batch(1).runs for _ in range(2))
    finish(queue, first[0], 1)
    queue.requeue(first + second)
    assert queue.left == 2
    assert sorted(np.concatenate(drain(queue, lambda run: 1))) == sorted({0, 1, 2} - set(first))


class Problem:
    def reference(self):
        return 7


def test_the_runs_of_an_instance_wait_for_its_optimum():
    def make(instance) -> Problem:
        return Problem()

    queue = queue_of({"instance": 0, "n": [1, 2, 3]}, problem=make)
    (first,) = queue.next_batch(1).runs
    assert queue.next_batch(1) is None
    finish(queue, first, 1, optimum=7.0)
    batch = queue.next_batch(1)
    assert batch.optima == dict.fromkeys(batch.runs, 7)


def test_under_a_budget_the_cheapest_runs_go_first():
    sizes = [40, 1, 20, 5, 10, 2, 30, 3]
    order = np.concatenate(drain(queue_of({"n": sizes}, budget=60), lambda run: sizes[run]))
    assert [sizes[run] for run in order] == sorted(sizes)


def test_the_time_left_is_no_less_than_the_running_runs_show():
    queue = queue_of({"n": [1, 2, 3, 4], "instance": range(3)})
    for run in range(6):
        finish(queue, run, 0.1)
    assert queue.wall_seconds_left({}, 2) < 1
    # Two runs have gone on for a minute, and four more like them are waiting.
    assert queue.wall_seconds_left({6: 60.0, 7: 60.0}, 2) >= 60 + 2 * 60
