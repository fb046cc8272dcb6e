"""What the engine measures of a run: repeats, memory, child processes and the order of runs."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import sweep
from sweep._engine import usage
from sweep._engine.usage import Family

MB = 2**20


def note_call(name):
    with Path(name).open("a") as file:
        file.write("x")
    return Path(name).stat().st_size


@pytest.mark.parametrize("copyable", [True, False])
def test_each_repeat_gets_an_unspoilt_problem_and_parameters(run, copyable):
    def make(n):
        return [list(range(n)), None if copyable else threading.Lock()]

    def spoil(problem, steps):
        assert (len(problem[0]), steps) == (3, [1, 2])
        problem[0].pop(), steps.pop()
        return {"call": note_call("calls")}

    study = {"problem": make, "grid": {"n": 3, "steps": [[1, 2]]}, "solvers": [spoil], "repeats": 4}
    before = time.time()
    cube = run(study)["spoil"]
    assert (cube.status.item(), cube.repeats.item(), cube.call.item()) == ("ok", 4, 1)
    assert Path("calls").read_text() == "xxxx"
    assert cube.seconds_spread >= 0
    assert before < cube.started < time.time()


def test_a_problem_too_deep_to_copy_is_built_anew(run):
    def chain(n):
        head = None
        for _ in range(n):
            head = {"next": head}
        return head

    def take_apart(problem):
        count = 0
        while problem:
            problem, count = problem.pop("next"), count + 1
        return {"y": count, "rest": (2**19937 - 1) % 1000}

    study = {"problem": chain, "grid": {"n": [400, 100_000]}, "solvers": [take_apart], "repeats": 2}
    cube = run(study)["take_apart"]
    assert (cube.y.values.tolist(), cube.rest.values.tolist()) == ([400, 100_000], [471, 471])


def test_the_time_is_the_median_and_each_repeat_has_the_whole_limit(run):
    def solve():
        time.sleep(1.5 if note_call("calls") == 1 else 0.4)
        return {}

    cube = run({"solvers": [solve], "repeats": 5, "timeout": 2.5})["solve"]
    assert cube.status == "ok"
    assert 0.4 <= cube.seconds < 1.5


def test_auto_repeats_short_calls_only(run):
    def solve(pause):
        time.sleep(pause)
        return {}

    cube = run({"grid": {"pause": [0, 0.3]}, "solvers": [solve], "repeats": "auto"})["solve"]
    assert cube.repeats[0] >= 3
    assert cube.repeats[1] == 1
    assert np.isnan(cube.seconds_spread[1])


def test_more_repeats_replace_stored_runs_only_when_asked(client, run, capsys):
    study = {"grid": {"i": [1, 2]}, "solvers": {"s": lambda i: {}}}
    run(study)
    assert (sweep.run(study | {"repeats": 3}, "out.zarr", cluster=client)["s"].repeats == 1).all()
    assert "2 stored runs had fewer timings" in capsys.readouterr().err
    tree = run(study, overrides={"repeats": 3, "i": [2]}, on_change="recompute")
    assert tree["s"].repeats.values.tolist() == [1, 3]


@pytest.mark.parametrize("repeats", [0, 2.5, "many", True])
def test_bad_repeats_are_refused(repeats):
    with pytest.raises(sweep.InputError, match="repeats: must be auto or a whole number"):
        sweep.run({"solvers": {"s": dict}, "repeats": repeats})


def test_peak_memory_is_that_of_the_run_alone(run):
    def solve(mb, way, instance):
        if way == "array":
            held = [np.ones(mb * MB // 8)]
        else:  # small blocks, which the allocator would keep for the next run
            held = [bytearray(b"x" * 2**15) for _ in range(32 * mb)]
        if way == "cycle":
            held.append(held)
        return {}

    grid = {"mb": [0, 8, 20, 200], "way": ["array", "blocks", "cycle"], "instance": range(3)}
    cube = run({"grid": grid, "solvers": [solve]})["solve"]
    assert (abs(cube.peak_memory / MB - cube.mb) < 2 + 0.02 * cube.mb).all()


def test_the_compiler_is_not_in_the_peak(run):
    def solve():
        import numba

        held = np.ones(30 * MB // 8)
        numba.njit(lambda: 1)()
        return {"y": len(held) + len(np.ones(30 * MB // 8))}

    assert run({"solvers": [solve]})["solve"].peak_memory / MB == pytest.approx(60, abs=5)


@pytest.fixture
def large_file(tmp_path):
    """An empty file of 100 MB, on a disk."""
    mounts = [each for each in psutil.disk_partitions(True) if tmp_path.is_relative_to(each[1])]
    if sys.platform != "linux" or max(mounts, key=lambda each: len(each[1])).fstype == "tmpfs":
        pytest.skip("it needs /proc, and a temporary folder that is not itself in memory")
    with open(tmp_path / "data", "wb") as file:
        file.truncate(100 * MB)
    return str(tmp_path / "data")


def test_a_mapped_file_does_not_count_towards_the_limit(large_file):
    family = Family(os.getpid())
    before, mapped_before = family.memory()[0], family.mapped()
    mapped, held = np.memmap(large_file, np.uint8, "r"), np.ones(30 * MB // 8)
    assert mapped[::4096].sum() + held[0] == 1
    assert (family.mapped() - mapped_before) / MB == pytest.approx(100, abs=10)
    assert (family.memory()[0] - before) / MB == pytest.approx(30, abs=10)


def test_a_mapped_file_is_not_in_the_peak_though_it_is_closed_again(run, large_file):
    def solve():
        mapped, held = np.memmap(large_file, np.uint8, "r"), np.ones(30 * MB // 8)
        total = mapped[::4096].sum() + len(held)
        time.sleep(0.5)
        return {"y": total}

    cube = run({"solvers": [solve]})["solve"]
    assert cube.peak_memory / MB == pytest.approx(30, abs=5)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_peak_is_read_past_a_long_list_of_groups(write, monkeypatch):
    groups = " ".join(map(str, range(1_500_000_000, 1_500_002_000)))
    lines = f"Groups:\t{groups}\nVmHWM:\t{{}} kB\nRssAnon:\t1000 kB\nRssFile:\t500 kB\n"
    status, real_open = write("status", lines.format(1500)), os.open
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", lambda p, *a: real_open(status if "status" in p else p, *a))
        own = usage.OwnUsage()
    own.mark()
    status.write_text(lines.format(9500))
    assert own.peak() == (8000 * 1024, 500 * 1024)


HUNGRY = "import time; b = b'x' * {}\nwhile time.process_time() < 0.6: pass\ntime.sleep(1)"


def test_child_processes_count(write):
    def solve(mb):
        subprocess.run([sys.executable, "-c", HUNGRY.format(mb * MB)], check=True)
        return {}

    def pooled():
        """Its child outlives the call, and shares 250 MB with it."""
        held = np.ones(250 * MB // 8)
        done = multiprocessing.Event()

        def burn():
            exec(HUNGRY.format(1))
            done.set()
            time.sleep(60)

        multiprocessing.get_context("fork").Process(target=burn, daemon=True).start()
        done.wait()
        return {"y": len(held)}

    write("cluster.yaml", "profiles: {local: {workers: 1, memory_limit: 600MB}}")
    tree = sweep.run({"solvers": {"s": {"use": solve, "mb": [100, 900]}, "pooled": pooled}})
    small, large = (tree["s"].sel(mb=mb) for mb in (100, 900))
    assert small.cpu_seconds >= 0.55
    assert small.peak_memory / MB == pytest.approx(100, abs=15)
    assert large.status == "lost"
    assert "with its child processes" in large.message.item()
    assert tree["pooled"].status == "ok"
    assert tree["pooled"].cpu_seconds >= 0.55
    assert tree["pooled"].peak_memory / MB == pytest.approx(250, abs=25)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_child_is_found_though_its_number_came_before_its_entry(spawn, monkeypatch):
    family, child = Family(os.getpid()), spawn("code", stdin=subprocess.PIPE)
    monkeypatch.setattr(Path, "read_text", lambda _path: f"0 0 0 1/1 {child.pid}")
    with monkeypatch.context() as too_early:
        too_early.setattr(psutil.Process, "children", lambda *_, **__: [])
        assert not family.descendants()
    assert child.pid in [member.pid for member in family.descendants()]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_pages_freed_in_the_middle_of_a_look_count_once(monkeypatch):
    held, rollup = [np.ones(200 * MB // 8)], usage._rollup
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60], daemon=True)
    child.start()
    family = Family(os.getpid())
    monkeypatch.setattr(family, "descendants", lambda: [psutil.Process(child.pid)])
    before = sum(family.memory())

    def freeing(process):
        if process.pid == child.pid:
            held.clear()
        return rollup(process)

    monkeypatch.setattr(usage, "_rollup", freeing)
    during = sum(family.memory())
    child.kill()
    assert during / MB == pytest.approx(before / MB, abs=30)


def test_slow_looks_do_not_hide_a_child(write):
    write(
        "stall.py",
        """
        import itertools, time
        from sweep._engine.usage import Family

        def dask_setup(worker):
            memory, looks = Family.memory, itertools.count()

            def stalling(self):
                found = memory(self)
                if self.descendants() and next(looks) < 2:
                    time.sleep(0.2)
                    return found[0], 0
                return found

            Family.memory = stalling
        """,
    )

    def solve():
        subprocess.run([sys.executable, "-c", HUNGRY.format(100 * MB)], check=True)
        return {}

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "preload": ["stall.py"]}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cube = sweep.run({"solvers": [solve]}, cluster=client)["solve"]
    assert cube.peak_memory / MB == pytest.approx(100, abs=15)


def test_a_users_names_win_even_when_they_come_later(run):
    def plain(i, repeats=7):
        return {"got": repeats}

    def own(i):
        return {"peak_memory": 5, "started": "yes", "seconds_spread": [1, 2]}

    first = run({"grid": {"i": [1]}, "solvers": [plain]})["plain"]
    tree = run({"grid": {"i": [1, 2]}, "solvers": [plain, own]}, overrides={"repeats": [7, 9]})
    assert tree["plain"].got.values.tolist() == [[7, 9], [7, 9]]
    assert (tree["own"].peak_memory == 5).all()
    assert (tree["own"].started == "yes").all()
    assert (tree["plain"].repeats_ == 1).all()
    assert tree["plain"].started_.sel(i=1, repeats=7) == first.started.item()
    assert xr.open_zarr("out.zarr").sizes["run"] == 8


def test_solvers_take_turns(run):
    def solve(n, instance, slowness):
        time.sleep(0.002 * slowness)
        return {}

    solvers = {"slow": {"use": solve, "slowness": 20}, "quick": {"use": solve, "slowness": 1}}
    tree = run({"grid": {"n": [1, 2, 3, 4], "instance": range(20)}, "solvers": solvers})
    places = np.argsort(np.argsort([tree[label].started.values for label in solvers], axis=None))
    slow, quick = places.reshape(2, -1)
    assert abs(slow.mean() - quick.mean()) < 0.1 * len(places)
