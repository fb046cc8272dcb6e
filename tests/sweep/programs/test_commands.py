"""Command lines, what is read from a program's output, and the files that count as its code."""

import math
import os
import sys
from pathlib import Path

import pytest

import sweep
from sweep._programs.command import CommandError
from sweep._study.planner import make_plan

ECHO = [
    sys.executable,
    "-Sc",
    "import json, sys; print(json.dumps(dict(given=repr(sys.argv[1:]))))",
]


@pytest.fixture
def script(write):
    def script(name, text):
        write(name, f"#!/bin/sh\n{text}\n").chmod(0o755)

    return script


def printing(text, **options):
    return sweep.command("printf %s {text}", **options)(text=text)


@pytest.mark.parametrize(
    "value", ["a b", "$(touch x)", "; touch x", "'\"", "*", "", "007", "-n", "{n}", "é\n", ">"]
)
def test_a_value_is_one_argument_and_stays_text(value):
    outputs = sweep.command([*ECHO, "{v}", "--v={v}"])(v=value)
    assert outputs == {"given": repr([value, f"--v={value}"])}
    assert not Path("x").exists()


def test_values_that_are_not_text():
    outputs = sweep.command([*ECHO, "{a}", "{b}", "{c}", "{d:.1e}", "{{e}}"])(
        a=True, b=None, c=[1, "x"], d=0.25
    )
    assert outputs["given"] == repr(["true", "null", '[1, "x"]', "2.5e-01", "{e}"])


def test_quotes_and_redirections(write):
    write("in put.txt", "a|b\n")
    line = """tr '|' "{to}" < 'in put.txt' > out.txt"""
    assert sweep.command(line, outputs={"y": "(.+)"})(to=";") == {"y": "a;b"}
    assert Path("out.txt").read_text() == "a;b\n"


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"command": "a | b"}, "no shell runs"),
        ({"command": "a && b"}, "no shell runs"),
        ({"command": "a 2>&1"}, "no shell runs"),
        ({"command": "a $HOME"}, "no shell runs"),
        ({"command": "a >"}, "with a file after it"),
        ({"command": "echo {n} > out"}, "write > {scratch}/out"),
        ({"command": "A=1 a"}, "write env A=1"),
        ({"command": "a 'b"}, "no closing quotation"),
        ({"command": " "}, "names no program"),
        ({"command": "awk '{print $1}'"}, "written twice"),
        ({"command": "true {n"}, "unmatched brace"),
        ({"command": ["true", {"n": None}]}, "put it in quotes"),
        ({"command": "true {m}"}, "needs a value for 'm'"),
        ({"command": "true {n} {timeout}"}, "needs a value for 'timeout'"),
        ({"command": "true {n} {problem}"}, "a study that has a problem"),
        ({"command": "true {n}", "score": "true"}, "belongs to the problem"),
        ({"command": "true {n}", "output": {}}, "did you mean 'outputs'"),
        ({"command": "true {n}", "outputs": ["y"]}, "a pattern for each name"),
        ({"command": "true {n}", "outputs": {"y": r"\d+"}}, "needs one group"),
        ({"command": "true {n}", "outputs": {"y": "("}}, "no regular expression"),
        ({"build": "make"}, "'command' is missing"),
        ({"command": "./absent {n}"}, "give `build`"),
        ({"command": "a.c {n}"}, "is written ./a.c"),
        ({"command": "./a.c {n}"}, "chmod"),
        ({"command": "./a {n}", "build": "make a"}, "give the build's `sources`"),
        ({"command": "./a {n}", "build": "make", "sources": "a.cc"}, "did you mean 'a.c'"),
        ({"command": "./a {n}", "build": ["make"]}, "build is a shell command"),
        ({"command": "./a", "build": 'cc "-D{n}" a.c'}, "each value is quoted for you"),
        ({"command": "./a {n}", "build": "cc a.c -o {scratch}/a"}, "before any run"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(written, message, write):
    write("a.c", "int main() {}")
    with pytest.raises(sweep.InputError, match=message):
        sweep.dry_run({"grid": {"n": [1]}, "solvers": {"s": {"use": written}}})


def test_a_command_outside_use_is_explained():
    with pytest.raises(sweep.InputError, match="goes under `use`"):
        sweep.dry_run({"solvers": {"s": {"command": "true"}}})


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ('{"y": 1}\n{"y": 2, "z": [1]}\n\n', {"y": 2, "z": [1]}),
        ('note\r\n{\r\n  "y": {\r\n "z": 2}\r\n}\r\n', {"y": {"z": 2}}),
        ('{"y": -inf, "z": "inf"}', {"y": -math.inf, "z": "inf"}),
        ("42\n", {}),
        ("", {}),
    ],
)
def test_a_last_line_of_json(text, outputs):
    assert printing(text) == outputs


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("took 1\ntook 2.", r"took (\d+)", 2),
        ("took 1.5D-03", r"took (\S+)", 0.0015),
        ("took \x1b[32m7\x1b[0m", r"took (\S+)", 7),
        ("a\nSAT\r\n", "^(SAT|UNSAT)$", "SAT"),
        ("took 1_0", r"took (\S+)", "1_0"),
    ],
)
def test_patterns(text, pattern, value):
    assert printing(text, outputs={"y": pattern}) == {"y": value}


@pytest.mark.parametrize(
    ("text", "outputs", "message"),
    [
        ("all done", {"y": r"took (\d+)"}, "nothing that matches y.*\nall done"),
        ("took 1.5e-3", {"y": r"took (\d+)"}, "takes only 1"),
        ("took 1.5e-3", {"y": r"took ([\d.]+)"}, "takes only 1.5"),
        ("took 12,345", {"y": r"took (\d+)"}, "takes only 12"),
        ("took 0,5", {"y": r"took (\S+)"}, "no comma"),
        ("{'y': 1}", None, "not JSON"),
        ('{"seconds": 250}', None, "another unit"),
        ('{"seconds": "fast"}', None, "no time"),
        ('{"seconds": -1}', None, "no time"),
    ],
)
def test_an_unclear_output_is_an_error(text, outputs, message):
    with pytest.raises(CommandError, match=message):
        printing(text, outputs=outputs)


def test_a_bad_exit_gives_the_end_of_the_output(run, script):
    script("p", 'seq 1000; echo "no licence" >&2; [ $1 = 1 ] && exit 3; kill -SEGV $$')
    cube = run({"grid": {"n": [1, 2]}, "solvers": {"s": sweep.command("./p {n}")}})["s"]
    first, second = cube.message.values
    assert (cube.status == "error").all()
    assert "`./p 1` exited with code 3" in first
    assert first.endswith("999\n1000\nno licence")
    assert "\n1\n" not in first
    assert "signal 11" in second


def test_a_program_may_report_its_own_seconds(run, script):
    script("p", """sleep 0.05; echo '{"seconds": 0.001, "status": "unconverged"}'""")
    cube = run({"solvers": {"s": sweep.command("./p")}, "repeats": 2})["s"]
    assert (cube.seconds, cube.status, cube.repeats) == (0.001, "unconverged", 2)


class Numbers:
    def __init__(self, n):
        self.path = sweep.scratch() / "numbers.txt"
        self.path.write_text("".join(f"{k}\n" for k in range(n, 0, -1)))

    def score(self, answer):
        return answer | {"least": int(self.path.read_text().split()[0])}


def test_a_python_problem_writes_the_input_again_for_each_repeat(run, script):
    script("p", f'head -1 "$1" >> {Path.cwd()}/first; sort -n -o "$1" "$1"')
    solvers = {"s": sweep.command("./p {problem.path}")}
    cube = run({"problem": Numbers, "grid": {"n": 5}, "solvers": solvers, "repeats": 3})["s"]
    assert cube.least == 1
    assert Path("first").read_text().split() == ["5"] * 3


def test_a_command_as_the_problem_with_a_scorer(run, script):
    script("make", 'seq $1 > "$2"; echo "{\\"file\\": \\"$2\\"}"')
    script("judge", 'echo "{\\"lines\\": $(wc -l < "$1")}"')
    problem = {"command": "./make {n} {scratch}/in", "score": "./judge {scratch}/out"}
    solver = sweep.command("head -n {k} {problem.file} > {scratch}/out")
    cube = run({"problem": problem, "grid": {"n": [2, 9], "k": 4}, "solvers": {"s": solver}})["s"]
    assert cube.lines.values.tolist() == [2, 4]


def study(**written):
    return {
        "grid": {"n": [1, 2]},
        "solvers": {"s": {"use": written | {"outputs": {"y": r"(\d+)"}}}},
    }


@pytest.mark.parametrize(
    ("written", "edited"),
    [
        ({"command": "./p {n}"}, "p"),
        ({"command": "sh p {n}"}, "p"),
        ({"command": "sh -c './p $0 | cat' {n}"}, "p"),
        ({"command": "on-path {n}"}, "bin/on-path"),
        ({"command": "./p {n}", "sources": "lib"}, "lib/deep/more"),
        ({"command": "./made {n}", "build": "cp p made"}, "p"),
        (
            {"command": "./made {n}", "build": "cp p made", "sources": ["p", "lib/**"]},
            "lib/deep/more",
        ),
    ],
)
def test_an_edit_to_a_program_is_noticed(written, edited, run, script, monkeypatch):
    for name in "p", "bin/on-path", "lib/deep/more", "unrelated":
        script(name, "echo $1")
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    assert run(study(**written))["s"].y.values.tolist() == [1, 2]
    script("unrelated", "echo 5")
    script("made", "echo 5")
    assert sweep.dry_run(study(**written), "out.zarr").left == 0
    script(edited, "echo $1$1")
    with pytest.raises(sweep.InputError, match=r"the code of the solver 's'.* has changed"):
        run(study(**written))


def test_the_digest_of_a_command_is_fixed(script):
    """Stores hold it, so a change here would make every user's programs look edited."""
    script("p", "echo $1")
    (walk,) = make_plan(study(command="./made {n}", build="cp p made")).walks.values()
    assert walk.fingerprint[1:] == (
        "90c6b153a130a1bd",
        "90c6b153a130a1bd",
        "af360df2cf8df389",
        "af360df2cf8df389",
    )


def test_an_old_binary_among_the_sources_is_not_run(run, write):
    write("src/p.c", '#include <stdio.h>\nint main() { puts("1"); }')
    write("src/Makefile", "p: p.o")
    assert os.system("make -s -C src") == 0
    write("src/p.c", '#include <stdio.h>\nint main() { puts("2"); }')
    cube = run(study(command="src/p {n}", build="make -C src", sources="src"))["s"]
    assert (cube.y == 2).all()


def test_a_build_that_makes_no_program_does_not_fall_back_on_an_old_one(run, script):
    script("p", "echo 1")
    script("old", "echo 1")
    cube = run(study(command="./old {n}", build="cp p new"))["s"]
    assert "has not made" in cube.message.values[0]


def test_sources_above_the_study_and_data_beside_it(run, script, write, monkeypatch):
    script("src/p", "cat data/$1")
    write("bench/data/1", "10")
    write("bench/data/2", "20")
    monkeypatch.chdir("bench")
    cube = run(study(command="./p {n}", build="cp ../src/p .", sources="../src"))["s"]
    assert cube.y.values.tolist() == [10, 20]
    assert not Path("p").exists()


def test_programs_as_values_are_not_pooled(run, script):
    script("a", "echo $1")
    script("b", "echo $(($1 * $1))")

    def solve(exe: Path, n):
        return sweep.command("{exe} {n}", outputs={"y": r"(\d+)"})(exe=exe, n=n)

    results = run({"grid": {"exe": ["a", "b"], "n": [1, 10, 100, 1000]}, "solvers": [solve]})
    assert sweep.fit(results, y="y", x="n")["solve"].growth.values.ravel().tolist() == ["n", "n^2"]
