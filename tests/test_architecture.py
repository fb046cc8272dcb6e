import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "kernels": {"dask", "distributed", "xarray", "zarr", "sweep", "studies"},
    "sweep": {"kernels", "studies", "ot"},
}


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
