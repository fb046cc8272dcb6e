import ast
import inspect
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "kernels": {"dask", "distributed", "xarray", "zarr", "sweep", "studies"},
    "sweep": {"kernels", "studies", "ot"},
}
LAYERS = ["_laws", "_store", "_study", "_resume", "_engine", "_analysis", "_cli"]
KERNELS = [
    ["_costs"],
    ["_scaling"],
    ["_levels", "_rivals"],
    ["_certificate", "_simplex"],
    ["_methods"],
]


def imported(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize("package", FORBIDDEN)
def test_data_flows_one_way(package):
    assert not {name.split(".")[0] for name in imported(package)} & FORBIDDEN[package]


def test_studies_use_only_what_a_user_can():
    assert not [name for name in imported("studies") if name.startswith(("kernels._", "sweep._"))]


@pytest.mark.parametrize("place", range(len(LAYERS) - 1))
def test_a_layer_of_the_engine_imports_no_later_one(place):
    later = tuple(f"sweep.{layer}" for layer in LAYERS[place + 1 :])
    assert not [name for name in imported(f"sweep/{LAYERS[place]}") if name.startswith(later)]


@pytest.mark.parametrize("place", range(len(KERNELS) - 1))
def test_a_layer_of_the_kernels_imports_no_later_one(place):
    later = tuple(f"kernels.{folder}" for layer in KERNELS[place + 1 :] for folder in layer)
    used = [name for folder in KERNELS[place] for name in imported(f"kernels/{folder}")]
    assert used
    assert not [name for name in used if name.startswith(later)]


@pytest.mark.parametrize("process", ["worker", "child"])
def test_a_process_imports_no_code_of_another(process):
    others = {"client", "clusters", "worker", "child"} - {process}
    foreign = [f"sweep._engine.{other}" for other in others] + [
        f"sweep.{each}" for each in LAYERS[:4]
    ]
    foreign += ["xarray", "zarr", "pydantic"] + ["dask", "distributed"] * (process == "child")
    assert not [n for n in imported(f"sweep/_engine/{process}") if n.startswith(tuple(foreign))]


def test_promised_names_stay():
    """public-names.txt lists each with its parameters, in order; `*` starts the keywords."""
    for line in (ROOT / "tests/public-names.txt").read_text().splitlines():
        module, name, *promised = line.split()
        assert name in import_module(module).__all__
        positional, _, keywords = (part.split() for part in " ".join(promised).partition("*"))
        found = getattr(import_module(module), name)
        parameters = inspect.signature(found).parameters if promised else {}
        leading = [k for k, p in parameters.items() if p.kind != p.KEYWORD_ONLY]
        assert leading[: len(positional)] == positional, line
        assert set(keywords) <= parameters.keys(), line
