"""Fixtures that start no process. Those that do are in integration/conftest.py."""

import contextlib
import gc
import io
import sys
import textwrap
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep._engine.child.runner import Runner
from sweep._engine.child.stopwatch import Stopwatch
from sweep._engine.client.job import make_job
from sweep._engine.client.recorder import Recorder
from sweep._resume.reconcile import Reconciliation
from sweep._store.writer import Writer
from sweep._study.modules import importing_from
from sweep._study.planner import make_plan


def pytest_collection_finish():
    """Keep the garbage collector from going through all the imported libraries again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Each test starts in an empty folder, and sees none of the user's configuration."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture(scope="session")
def run():
    """As `sweep.run` into out.zarr, with a real store, but in this process and with no limits."""

    def run(study, out="out.zarr", *, overrides=None, on_change="refuse"):
        plan = make_plan(study, overrides)
        with contextlib.closing(Writer(out)) as writer:
            state = Reconciliation(plan, writer, on_change)
            state.apply(writer)
            recorder = Recorder(writer, state)
            for outcome in outcomes(state.plan, np.flatnonzero(state.pending).tolist()):
                solver = int(np.searchsorted(state.plan.starts, outcome.run, "right")) - 1
                origin = recorder.origin(solver, {"machine": "here", "processor": "this"})
                recorder.add(outcome, solver, origin)
            recorder.flush()
        return sweep.load(out)

    return run


def outcomes(plan, runs):
    """Makes these runs as a worker's child would, each with what it printed as its log."""
    made, watch = [], Stopwatch()
    watch._usage.reset_peak = lambda *_: None  # it would collect this large process's garbage
    with contextlib.closing(watch), contextlib.chdir(plan.folder), importing_from(plan.folder):
        runner = Runner(make_job(plan), {}, watch, Path(".builds").absolute())
        for number in runs:
            with contextlib.redirect_stdout(io.StringIO()) as log:
                outcome = runner.run(number, None)
            made.append(outcome._replace(metrics=outcome.metrics._replace(log=log.getvalue())))
    return made


@pytest.fixture
def unpack():
    """Unpacks a store that a release wrote, with its study, from tests/fixtures."""
    return lambda name: zipfile.ZipFile(Path(__file__).parent / "fixtures" / name).extractall()


@pytest.fixture
def write():
    """Writes dedented text to a file, and returns its absolute path."""

    def write(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return Path(name).absolute()

    return write


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command, in this process. Returns its exit code and everything that it printed."""
    from sweep._cli.app import main

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["sweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, "".join(capsys.readouterr())

    return cli
