"""One self-contained HTML page about a store."""

import base64
import io
import os
from importlib import resources
from pathlib import Path

import jinja2
from ruamel.yaml import YAML

from sweep._analysis.digest import Digest, digest
from sweep._analysis.figures.canvas import save
from sweep._analysis.text.render import render
from sweep._common.paths import expanded, output_file
from sweep._common.text import format_duration, printable
from sweep._store.cubes import load
from sweep._store.remote import local_name
from sweep._store.summary import summarise
from sweep._store.table import StorePathLike


def figures_folder(store: StorePathLike) -> Path:
    path = Path(os.path.normpath(expanded(local_name(store))))
    path = path if path.name not in ("", "..") else path.resolve()
    return path.with_name(f"{path.name.removesuffix('.zarr')}-figures")


def report(store: StorePathLike, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the study, machines, counts, tables, figures and failures, and return the file's path.

    For NAME.zarr it is by default NAME-figures/report.html.
    """
    return write_report(store, digest(load(store)), out)


def write_report(store: StorePathLike, made: Digest, out: str | os.PathLike[str] | None) -> Path:
    summary, images, study = summarise(store), {}, io.StringIO()
    for name, figure in made.figures.items():
        save(figure, image := io.BytesIO(), "png")
        images[name] = (
            base64.b64encode(image.getvalue()).decode(),
            round(96 * figure.get_figwidth()),
        )
    yaml = YAML(typ="safe", pure=True)
    yaml.representer.sort_base_mapping_type_on_output = False
    hidden = (*made.results, "figures", "description", "name")
    yaml.dump({k: v for k, v in summary.metadata.study.items() if v and k not in hidden}, study)
    versions: dict[str, set[str]] = {}
    for entry in summary.metadata.provenance:
        for name, version in (entry.get("versions") or {}).items():
            versions.setdefault(name, set()).add(version)
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(
        summary=summary,
        made=made,
        images=images,
        study=study.getvalue(),
        versions=versions,
        statuses=summary.statuses,
        duration=format_duration,
        render=render,
    )
    path = output_file(out if out is not None else figures_folder(store) / "report.html")
    path.write_text(printable(page), encoding="utf-8")
    return path
