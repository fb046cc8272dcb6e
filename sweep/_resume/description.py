"""The copy of a study that its store keeps."""

import json
from collections.abc import Mapping
from typing import Any

from sweep._study.functions import name_of

_LISTED_VALUES = 1000  # of one axis


def plain(value: Any) -> Any:
    """A study as JSON can hold it."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, slice):  # of a figure's `where`
        return "..".join("" if end is None else str(end) for end in (value.start, value.stop))
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        more = [f"... {len(value):,} in all"] if len(value) > _LISTED_VALUES else []
        return [*map(plain, value[:_LISTED_VALUES]), *more]
    if callable(value):
        return name_of(value)
    return json.loads(json.dumps(value, default=str), parse_constant=str)
