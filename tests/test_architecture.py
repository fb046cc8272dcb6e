"""Which module may import which, and the names that are promised to users."""

import ast
import graphlib
import inspect
import itertools
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "kernels": ("dask", "distributed", "xarray", "zarr", "sweep", "studies"),
    "sweep": ("kernels", "studies", "ot"),
}
# All the parts of these packages, each of which imports only from those before it.
LAYERS = {
    "kernels": ["_numeric", "_gradient", "_transport"],
    "kernels._transport": [
        "geometry",
        "scaling",
        "simplex",
        "bounds",
        "multiscale",
        "methods",
        "api",
    ],
    "sweep": [
        "_common",
        "_tables",
        "_programs",
        "_laws",
        "_store",
        "_study",
        "_resume",
        "_analysis",
        "_explore",
        "_engine",
        "_cli",
    ],
}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports_of(path):
    """Every import counts, also one inside a function or for type checkers alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in FILES else node.module


PATHS = [path for top in ("kernels", "sweep", "studies") for path in (ROOT / top).rglob("*.py")]
FILES = {module_name(path): path for path in PATHS}
IMPORTS = {module: set(imports_of(path)) for module, path in FILES.items()}
PACKAGES = [module for module, path in FILES.items() if path.name == "__init__.py"]


def within(module, *packages):
    return any(module == package or module.startswith(f"{package}.") for package in packages)


def imported_by(package):
    return {name for module in IMPORTS if within(module, package) for name in IMPORTS[module]}


def parts_graph(package):
    """For each module or folder directly in a package, the others there that it imports."""
    depth = package.count(".") + 1
    graph = {}
    for module in (module for module in IMPORTS if module.startswith(f"{package}.")):
        part = module.split(".")[depth]
        used = {
            name.split(".")[depth] for name in IMPORTS[module] if name.startswith(f"{package}.")
        }
        graph.setdefault(part, set()).update(used - {part})
    return graph


@pytest.mark.parametrize("package", FORBIDDEN)
def test_data_flows_one_way(package):
    assert not [name for name in imported_by(package) if within(name, *FORBIDDEN[package])]


def test_studies_use_only_what_a_user_can():
    assert not [name for name in imported_by("studies") if name.startswith(("kernels.", "sweep."))]


@pytest.mark.parametrize("package", PACKAGES)
def test_no_parts_of_a_package_import_each_other(package):
    graph = parts_graph(package)
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)  # a cycle raises


@pytest.mark.parametrize("package", LAYERS)
def test_a_layer_imports_no_later_one(package):
    graph = parts_graph(package)
    assert graph.keys() - {"__main__"} == set(LAYERS[package])
    for earlier, later in itertools.combinations(LAYERS[package], 2):
        assert later not in graph[earlier], f"{earlier} imports {later}"


@pytest.mark.parametrize("process", ["worker", "child"])
def test_a_process_imports_no_code_of_another(process):
    others = {"client", "clusters", "worker", "child"} - {process}
    foreign = [f"sweep._engine.{other}" for other in others]
    foreign += ["sweep._laws", "sweep._store", "sweep._study", "sweep._resume"]
    foreign += ["xarray", "zarr", "pydantic"]
    if process == "child":
        foreign += ["dask", "distributed"]
    used = imported_by(f"sweep._engine.{process}")
    assert used
    assert not [name for name in used if within(name, *foreign)]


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
