"""Takes apart the answer that a solver returns, and prepares its plans to be stored.

An answer is a mapping, a named tuple or a dataclass of outputs, or the result of a kernel.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from studies._common.parameters import Floats

Outputs = dict[str, Any]


def as_outputs(answer: Any, convert_result: Callable[[Any], Outputs]) -> Outputs:
    """Return an answer as a new dict. `convert_result` does so for the result of a kernel."""
    if isinstance(answer, Mapping):
        return dict(answer)
    if type(answer).__module__.startswith("kernels."):
        return convert_result(answer)
    if hasattr(answer, "_asdict"):
        return dict(answer._asdict())
    if dataclasses.is_dataclass(answer):
        names = (field.name for field in dataclasses.fields(answer))
        return {name: getattr(answer, name) for name in names if not name.startswith("_")}
    raise TypeError(f"a solver returns a dict of outputs, not a {type(answer).__name__}")


def pop_lazy(outputs: Outputs, name: str) -> Any:
    """Remove an output and return it, or None. If it is a function, return what that returns.

    A solver hands over a function so that a large array is built outside its measured time.
    """
    value = outputs.pop(name, None)
    return value() if callable(value) else value


def to_dense(plan: Any) -> Any:
    """Return a sparse plan as an array, and any other plan as it is."""
    return plan.toarray() if sparse.issparse(plan) else plan


def plan_entries(plans: list[Any]) -> Floats:
    """Return a row for each non-zero entry of some plans: plan number, row, column, mass."""
    numbered = enumerate(map(sparse.coo_array, plans))
    return np.vstack([np.c_[np.full(X.nnz, k), X.row, X.col, X.data] for k, X in numbered])
