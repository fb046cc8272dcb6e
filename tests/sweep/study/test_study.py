"""Study files as people write and save them."""

import codecs
import json
from functools import cache, partial
from pathlib import Path
from typing import Generic, Literal, Protocol, TypeVar

import numpy as np
import pytest

import sweep
from studies.transport import mnist_pair, prox_sinkhorn
from sweep._study import planner
from sweep._study.planner import make_plan

CLEAN = """\
# größe: a comment
problem: mnist_pair
grid:
  n: [100, 400]
  eps: {logspace: [1e-1, 1e-3, 3]}
  instance: {range: 2}
solvers:
  sinkhorn:
  prox: {use: prox_sinkhorn, L: [1e-1, 1.0], warm_start: no}
"""
WALK_ONCE = cache(planner.Walk)


@pytest.fixture(autouse=True)
def walk_each_function_once(monkeypatch):
    """No code is edited here, and the digests of built-ins take most of the time to plan."""
    monkeypatch.setattr(planner, "Walk", WALK_ONCE)


def axes(study, **overrides):
    solvers = make_plan(study, overrides).solvers
    return {s.label: {axis.name: list(axis.values) for axis in s.axes} for s in solvers}


SHARED = {"n": [100, 400], "eps": [0.1, 0.01, 0.001], "instance": [0, 1]}
EXPECTED = {"sinkhorn": SHARED, "prox": SHARED | {"L": [0.1, 1], "warm_start": [False]}}


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "  \n\n").replace("  n:", "\xa0\xa0n:").encode(),
    ],
    ids=range(9),
)
def test_every_way_of_saving_reads_alike(saved):
    path = Path("étude 1.yaml")
    path.write_bytes(saved)
    assert axes(path) == EXPECTED


def test_mistakes_come_together_with_lines_and_suggestions(write, cli):
    write("s.yaml", """
        problem: mnist_pair
        grid:
          n: [100, 200]
          eps: [0.1, 0]
          instance: []
          instance: [1]
        solvers:
          sinkhorm:
          prox_sinkhorn: {shedule: auto, stop: theroy}
        timout: 5
    """)  # fmt: skip
    code, printed = cli("run", "s.yaml")
    assert code == 2
    for expected in (
        "s.yaml:3: grid.n: 200 is not a square",
        "s.yaml:4: grid.eps: must be greater than 0, not 0",
        "s.yaml:5: grid.instance: the axis is empty",
        "s.yaml:6: duplicate key 'instance', as on line 5",
        "s.yaml:8: solvers.sinkhorm: unknown solver 'sinkhorm'; did you mean 'sinkhorn'?",
        "did you mean 'schedule'?",
        "did you mean 'theory'?",
        "s.yaml:10: timout: unknown key; did you mean 'timeout'?",
    ):
        assert expected in printed
    assert not Path("s.zarr").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1e-1, 1.0]", "0,1", "',1' is ambiguous"),
        ("[100, 400]", "100,5", "'100,5' is ambiguous"),
        ("[1e-1, 1.0]", "[1,5, 2,5]", "'1,5' is ambiguous"),
        ("[1e-1, 1.0]", "[1; 2]", "'1; 2' is ambiguous"),
        ("instance:", "other: [0, false]\n  instance:", "0 and False would be stored alike"),
        ("[1e-1, 1.0]", "[.nan]", "NaN"),
        ("[1e-1, 1.0]", "{logspace: [-3, 1, 4]}", "not exponents"),
        ("[1e-1, 1.0]", "{logpsace: [1, 2, 4]}", "did you mean 'logspace'"),
        ("[1e-1, 1.0]", "[" * 30 + "]" * 30, "limit of 20 levels"),
        ("[1e-1, 1.0]", "&a [*a]", "limit of 20 levels"),
        ("[1e-1, 1.0]", "!!python/name:os.getcwd ''", "is not supported"),
        ("warm_start: no", "schedule: auto, stop: theory", "own stopping rules"),
        ("  n:", "\tn:", "s.yaml:4: not valid YAML: a tab"),
        ("mnist_pair", r'"C:\Users\me"', "write paths with / or in single quotes"),
        ("mnist_pair", r'"C:\data"', "write paths with / or in single quotes"),
        ("mnist_pair", '"open', r"end of stream \(while scanning a quoted scalar, begun on line 2"),
        ("  n: [100, 400]\n", "", "mnist_pair needs a value for 'n'"),
        ("instance:", "instanse:", "did you mean 'instance'"),
        ("{range: 2}", "{range: 1e12}", "past the limit of 10,000,000"),
        ("{range: 2}", "{range: 9e6}", "162,000,000 runs are past the limit"),
        ("[100, 400]", "1000000", "needs about 32,000.00 GB"),
        ("  sinkhorn:", "  ibp:", "ibp solves a Barycenter, but mnist_pair makes a Transport"),
        ("mnist_pair", "mine:make", "no module 'mine'"),
        ("# größe", "#" * 300_000, "past the limit of 262,144"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(write, old, new, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(write("s.yaml", CLEAN.replace(old, new)))
    assert not Path("s.zarr").exists()


def test_a_label_in_an_unknown_code_page_is_not_guessed():
    Path("s.yaml").write_bytes(CLEAN.replace("prox:", "größe:").encode("cp1252"))
    with pytest.raises(sweep.InputError, match="save the file as UTF-8"):
        make_plan("s.yaml")


def test_overrides_replace_axes_wherever_they_are(write):
    found = axes(write("s.yaml", CLEAN), eps=[0.5], L=3, **{"sinkhorn.n": [25]})
    assert found["sinkhorn"] == SHARED | {"eps": [0.5], "n": [25]}
    assert found["prox"] == EXPECTED["prox"] | {"eps": [0.5], "L": [3]}


def test_an_override_of_use_counts_after_one_of_repeats():
    def replacement(n):
        return {}

    study = {"grid": {"n": 1}, "solvers": {"s": lambda n: {}}}
    plan = make_plan(study, {"repeats": 3, "s.use": replacement})
    assert (plan.solvers[0].function.call, plan.study.repeats) == (replacement, 3)


def test_a_mistake_in_an_override_is_not_blamed_on_a_line(write):
    with pytest.raises(sweep.InputError, match=r"s.yaml, as overridden: grid.epsilon: not a"):
        axes(write("s.yaml", CLEAN), epsilon=1)


def test_a_solver_that_unpacks_its_problem_gets_a_hint():
    with pytest.raises(sweep.InputError, match=r"the whole problem, with \.C"):
        axes({"problem": "mnist_pair", "grid": {"n": 4}, "solvers": {"s": lambda p, q, C: {}}})


def test_related_problem_classes_are_not_refused():
    class Base(Generic[TypeVar("T")]):
        def score(self, answer): ...

    class Scored(Protocol):
        def score(self, answer): ...

    def make() -> Base: ...

    for hint in Base, Base[float], Scored, type("Sub", (Base,), {}):

        def solve(problem): ...

        solve.__annotations__["problem"] = hint
        assert axes({"problem": make, "solvers": [solve]}) == {"solve": {}}


def test_kwargs_do_not_swallow_a_mistyped_override():
    study = {"grid": {"step": [1, 2]}, "solvers": {"s": lambda **options: {}}}
    with pytest.warns(UserWarning, match="'stpe' is new to the study; did you mean 'step'"):
        axes(study, stpe=3)
    assert axes(study, momentum=3) == {"s": {"step": [1, 2], "momentum": [3]}}


def test_a_partial_has_the_name_annotations_and_hooks_of_its_function():
    problem, solver = partial(mnist_pair, instance=1), partial(prox_sinkhorn, schedule="auto")
    study = {"problem": problem, "grid": {"n": 4}, "solvers": [solver]}
    assert axes(study) == {"prox_sinkhorn": {"n": [4]}}
    with pytest.raises(sweep.InputError, match="5 is not a square"):
        axes(study, n=5)
    with pytest.raises(sweep.InputError, match="own stopping rules"):
        axes(study, stop="theory")


def test_one_value_has_one_spelling():
    given = [1, 1.0, np.float32(0.1), 0.1, 0.1 + 0.2, 0.3, np.int8(1)]
    assert axes({"grid": {"a": given}, "solvers": {"s": lambda a: {}}}) == {
        "s": {"a": [1, 0.1, 0.3]}
    }


def test_the_choices_of_a_literal_are_listed_whole():
    def solve(rule: Literal["this or that", "it's"] | None): ...

    with pytest.raises(sweep.InputError, match=r"not allowed; choose from this or that, it's$"):
        axes({"grid": {"rule": "z"}, "solvers": [solve]})


def test_a_study_object_is_a_study():
    study = sweep.Study(problem="gaussians", grid={"m": 2, "weights": [0.3, 0.7]}, solvers=["ibp"])
    assert axes(study) == {"ibp": {"m": [2], "weights": [[0.3, 0.7]]}}


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ("local: {worker: 2}", "cluster.yaml:1: profiles.local.worker: .*did you mean 'workers'"),
        ("local: {type: slrum}", "did you mean 'slurm'"),
        ("local: {type: slurm}", "'listen' is missing"),
        ("local: {memory_limit: lots}", "memory_limit"),
        ("local: {address: 'tls://127.0.0.1:1', tls: {ca_file: a, cert: b}}", "no file .*a"),
    ],
)
def test_a_mistake_in_the_cluster_file_is_named(write, profiles, message):
    write("cluster.yaml", f"profiles: {{{profiles}}}")
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(write("s.yaml", CLEAN))


def test_the_shipped_cluster_file_is_valid_with_its_examples_uncommented(write):
    from sweep._engine.clusters.profiles import choose

    text = (Path(__file__).parents[3] / "cluster.yaml").read_text().replace("\n  # ", "\n  ")
    chosen = choose("hpc", write("cluster.yaml", text), Path())
    assert json.loads(chosen.model_dump_json())["jobs"] == [1, 10]
