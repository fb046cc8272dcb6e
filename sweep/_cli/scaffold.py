"""Writes the files of `sweep new`: a working study and its module, copied from template/."""

import re
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from sweep._common.errors import InputError
from sweep._common.paths import expanded

_TEMPLATE = Path(__file__).with_name("template")


def write_study(name: Path) -> tuple[Path, Path]:
    """Write NAME.yaml and a Python module beside it, and return their paths.

    The module is named after the study, with a prefix if that name could not be imported or would
    shadow an installed module. No file is overwritten.
    """
    name = expanded(name)
    if name.is_dir():
        name /= "my-study"
    study = name if name.suffix in (".yaml", ".yml") else name.with_name(f"{name.name}.yaml")
    module = re.sub(r"\W", "_", study.stem, flags=re.ASCII)
    shadows = find_spec(module) and not PathFinder.find_spec(module, [str(study.parent)])
    if shadows or not module.isidentifier():
        module = f"study_{module}"
    functions = study.with_name(f"{module}.py")
    for path in study, functions:
        if path.exists():
            raise InputError(f"{path} exists already; choose another name")
    study.parent.mkdir(parents=True, exist_ok=True)
    study.write_text((_TEMPLATE / "study.yaml").read_text().replace("MODULE", module))
    functions.write_text((_TEMPLATE / "functions.py").read_text())
    return study, functions
