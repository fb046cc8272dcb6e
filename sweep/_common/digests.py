"""Digests of code, by which a store and a worker tell it from other code."""

import hashlib
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from sweep._common.files import file_digest


class Fingerprint(NamedTuple):
    """The last two also cover the state of objects. Stores of the first release lack them."""

    python: str
    bytecode: str
    source: str
    full_bytecode: str = ""
    full_source: str = ""

    def matches(self, other: "Fingerprint") -> bool:
        name = "full_" * bool(self.full_bytecode and other.full_bytecode)
        # Bytecode is what really runs, but only the source can be compared across versions.
        name += "bytecode" if self.python == other.python else "source"
        return bool(getattr(self, name) == getattr(other, name))


def source_files(locations: Sequence[str]) -> list[Path]:
    """The Python files of a module or package."""
    roots = list(map(Path, locations))
    return sorted(f for root in roots for f in (root.rglob("*.py") if root.is_dir() else [root]))


def package_digest(name: str) -> str | None:
    """Of the source that `import name` would load here; None if there is none."""
    if (spec := find_spec(name)) is None:
        return None
    files = source_files(list(spec.submodule_search_locations or [str(spec.origin)]))
    sources = [file_digest(str(file)) for file in files if file.suffix == ".py"]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]
