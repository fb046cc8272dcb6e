"""Makes the copy of a study that its store keeps.

The copy says what was run, and tells `sweep report` which analyses to make. It is JSON, although a
study that is given in Python may hold functions, ranges and arrays.
"""

import json
from collections.abc import Mapping
from typing import Any

from sweep._study.functions import name_of

_MAX_LISTED = 1000  # values of one axis. More would make the store's metadata slow to read.


def to_json_data(value: Any) -> Any:
    """Return a study, or any part of it, as data that JSON can hold. Long lists are cut short."""
    if isinstance(value, Mapping):
        return {str(key): to_json_data(item) for key, item in value.items()}
    if isinstance(value, slice):  # It is a range in an analysis's `where`.
        return "..".join("" if end is None else str(end) for end in (value.start, value.stop))
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if hasattr(value, "tolist"):
        return to_json_data(value.tolist())
    if isinstance(value, list | tuple):
        more = [f"... {len(value):,} in all"] if len(value) > _MAX_LISTED else []
        return [*map(to_json_data, value[:_MAX_LISTED]), *more]
    if callable(value):
        return name_of(value)
    # Infinity, NaN and objects of other types become text.
    return json.loads(json.dumps(value, default=str), parse_constant=str)
