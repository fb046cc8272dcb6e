"""Run a study on Dask, keep its results in zarr, and fit and plot how they scale."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep._analysis.analyses.check import check
    from sweep._analysis.analyses.compare import compare
    from sweep._analysis.analyses.fit import fit
    from sweep._analysis.analyses.predict import predict
    from sweep._analysis.analyses.table import table
    from sweep._analysis.export import export
    from sweep._analysis.figures.plot import plot
    from sweep._analysis.report.page import report
    from sweep._analysis.text.render import render
    from sweep._common.errors import InputError, SweepError
    from sweep._common.files import find_files, read_text
    from sweep._common.hooks import OnRequest, hooks
    from sweep._common.scratch import scratch
    from sweep._engine.background.control import stop, wait
    from sweep._engine.background.submit import submit
    from sweep._engine.client.dry_run import DryRun, dry_run
    from sweep._engine.client.replay import replay
    from sweep._engine.client.run import run
    from sweep._programs.command import command
    from sweep._store.cubes import load
    from sweep._store.drop import drop
    from sweep._store.merge import merge
    from sweep._study.schema import Study
    from sweep._tables.read import read_table
    from sweep._tables.report import ReadReport
    from sweep._tables.text.numbers import cell_kind

__version__ = "0.2.0"
__all__ = [
    "DryRun",
    "InputError",
    "OnRequest",
    "ReadReport",
    "Study",
    "SweepError",
    "cell_kind",
    "check",
    "command",
    "compare",
    "drop",
    "dry_run",
    "export",
    "find_files",
    "fit",
    "hooks",
    "load",
    "merge",
    "plot",
    "predict",
    "read_table",
    "read_text",
    "render",
    "replay",
    "report",
    "run",
    "scratch",
    "stop",
    "submit",
    "table",
    "wait",
]

# Names load on first use, so that the command line and the workers start quickly.
_MODULES = {
    "DryRun": "_engine.client.dry_run",
    "InputError": "_common.errors",
    "OnRequest": "_common.hooks",
    "ReadReport": "_tables.report",
    "Study": "_study.schema",
    "SweepError": "_common.errors",
    "cell_kind": "_tables.text.numbers",
    "check": "_analysis.analyses.check",
    "command": "_programs.command",
    "compare": "_analysis.analyses.compare",
    "drop": "_store.drop",
    "dry_run": "_engine.client.dry_run",
    "export": "_analysis.export",
    "find_files": "_common.files",
    "fit": "_analysis.analyses.fit",
    "hooks": "_common.hooks",
    "load": "_store.cubes",
    "merge": "_store.merge",
    "plot": "_analysis.figures.plot",
    "predict": "_analysis.analyses.predict",
    "read_table": "_tables.read",
    "read_text": "_common.files",
    "render": "_analysis.text.render",
    "replay": "_engine.client.replay",
    "report": "_analysis.report.page",
    "run": "_engine.client.run",
    "scratch": "_common.scratch",
    "stop": "_engine.background.control",
    "submit": "_engine.background.submit",
    "table": "_analysis.analyses.table",
    "wait": "_engine.background.control",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'sweep' has no attribute {name!r}")
        return getattr(import_module(f"sweep.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
