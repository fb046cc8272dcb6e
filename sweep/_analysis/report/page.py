"""`sweep.report`: one HTML page about a store, filled in from the template report.html.

The figures are embedded, so the page can be sent on as a single file.
"""

import base64
import io
import os
from pathlib import Path

import jinja2
from matplotlib.figure import Figure
from ruamel.yaml import YAML

from sweep._analysis.figures.plot import DPI
from sweep._analysis.report.summary import AnalysisSummary, summarise_analyses
from sweep._analysis.text.render import render
from sweep._common.paths import expanded, output_file
from sweep._common.text import format_duration, printable
from sweep._store.cubes import load
from sweep._store.remote import local_name
from sweep._store.summary import summarise
from sweep._store.table import StorePathLike

_CSS_PIXELS_PER_INCH = 96


def report(store: StorePathLike, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the study, machines, counts, tables, figures and failures, and return the file's path.

    For NAME.zarr it is by default NAME-figures/report.html.

    Example:
        >>> import sweep
        >>> tree = sweep.run({"solvers": {"mine": lambda: {"steps": 1}}}, "a.zarr", progress=False)
        >>> sweep.report("a.zarr").as_posix()
        'a-figures/report.html'
    """
    return write_report(store, summarise_analyses(load(store)), out)


def figures_folder(store: StorePathLike) -> Path:
    """Return the default folder for a store's figures and report: NAME-figures, beside it."""
    path = Path(os.path.normpath(expanded(local_name(store))))
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_name(f"{path.name.removesuffix('.zarr')}-figures")


def write_report(
    store: StorePathLike, analyses: AnalysisSummary, out: str | os.PathLike[str] | None = None
) -> Path:
    """Write the report from analyses that are already made, and return its path."""
    summary = summarise(store)
    yaml, study = YAML(typ="safe", pure=True), io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output = False
    shown_elsewhere = *analyses.results, "figures", "description", "name"
    settings = summary.metadata.study.items()
    yaml.dump({k: v for k, v in settings if v and k not in shown_elsewhere}, study)
    versions: dict[str, set[str]] = {}
    for entry in summary.metadata.provenance:
        for package, version in (entry.get("versions") or {}).items():
            versions.setdefault(package, set()).add(version)
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.globals.update(duration=format_duration, embed=_embed, render=render)
    page = environment.from_string(source).render(
        summary=summary, analyses=analyses, study=study.getvalue(), versions=versions
    )
    path = output_file(figures_folder(store) / "report.html" if out is None else out)
    path.write_text(printable(page), encoding="utf-8")
    return path


def _embed(figure: Figure) -> tuple[str, int]:
    """Return a figure as a PNG in base64, and the width in pixels at which to show it."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DPI)
    width = round(_CSS_PIXELS_PER_INCH * figure.get_figwidth())
    return base64.b64encode(image.getvalue()).decode(), width
