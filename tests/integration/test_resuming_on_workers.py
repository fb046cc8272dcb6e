"""Workers that stay alive between sweeps run the edited code, and digests suit any process."""

import subprocess
import sys
from pathlib import Path

import pytest

from sweep._study.fingerprint import Walk
from sweep._study.modules import built_in


def test_workers_see_an_edit_to_the_code_and_to_an_input(run, write):
    study = write("sub/s.yaml", "{grid: {file: [a.txt]}, solvers: {s: 'mine:read'}}")
    for times, content in (1, "a"), (2, "a"), (2, "b"):
        write("sub/mine.py", f"def read(file): return {{'y': {times} * open(file).read()}}")
        write("sub/a.txt", content)
        assert run(study, on_change="recompute")["s"].y.item() == times * content


def test_numbas_cache_does_not_hide_an_edit_to_another_file(run, write):
    write("jitted.py", """
        import numba
        from callee import factor
        @numba.njit(cache=True)
        def core():
            return factor()
        def solve():
            return {"y": core()}
    """)  # fmt: skip
    for value in 1, 50:
        write("callee.py", f"import numba\n@numba.njit\ndef factor():\n    return {value}")
        assert run({"solvers": {"s": "jitted:solve"}}, on_change="recompute")["s"].y == value


def test_a_reference_is_computed_once_for_each_instance(run, tmp_path):
    class Problem:
        def __init__(self, n):
            self.n, self.touched = n, False

        def reference(self):
            with open(tmp_path / "references", "a") as file:
                file.write(f"{self.n}\n")
            return self.n

        def score(self, answer, optimum):
            return {"excess": answer["value"] - optimum, "fresh": answer["fresh"]}

    def make(n) -> Problem:
        return Problem(n)

    def solve(problem, a):
        fresh, problem.touched = not problem.touched, True
        return {"value": problem.n + a, "fresh": fresh}

    for count in 5, 8:
        cube = run({"problem": make, "grid": {"n": [1, 2], "a": range(count)}, "solvers": [solve]})
    assert (cube["solve"].excess == cube["solve"].a).all()
    assert cube["solve"].fresh.all()
    assert sorted(Path("references").read_text().split()) == ["1", "2"]


@pytest.mark.filterwarnings("error:proxsweep cannot read")
def test_built_in_functions_have_one_digest():
    script = (
        "from sweep._study.fingerprint import Walk; from sweep._study.modules import built_in\n"
        "print([Walk(e.load()).state_fingerprint for g in ('problems', 'solvers')"
        " for e in built_in(g).values()])"
    )
    entries = [entry for group in ("problems", "solvers") for entry in built_in(group).values()]
    built_in("solvers")["exact"].load()(built_in("problems")["random_pair"].load()(n=5))
    here = [Walk(entry.load()).state_fingerprint for entry in entries]
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(here)
