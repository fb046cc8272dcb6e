"""What `sweep solve` prints: only digits that are proved, and signs of life meanwhile."""

import contextlib
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

_MOST_DIGITS, _MOST_LISTED, _QUIET_SECONDS = 12, 6, 3.0


def _rounded(value: float, digits: int, way: str = ROUND_HALF_EVEN) -> str:
    if not math.isfinite(value):
        return str(value)
    return f"{float(Context(digits, way).plus(Decimal(value))):.{max(digits, 6)}g}"


def _digits(lower_bound: float, cost: float) -> int:
    """So many that the gap is less than half a unit in the last of them."""
    if not (gap := cost - lower_bound) > 0:
        return _MOST_DIGITS
    if not math.isfinite(gap) or not cost:
        return 1
    places = math.floor(math.log10(abs(cost))) - math.floor(math.log10(2 * gap))
    return min(max(places, 1), _MOST_DIGITS)


def _bracket(lower_bound: float, cost: float) -> tuple[str, str]:
    """Rounded outwards, with one more digit to show how wide it is."""
    digits = _digits(lower_bound, cost) + 1
    return _rounded(lower_bound, digits, ROUND_FLOOR), _rounded(cost, digits, ROUND_CEILING)


def show(fields: dict[str, Any], as_json: bool) -> None:
    """JSON has every number in full, and null for an infinite one."""
    if as_json:
        return print(json.dumps({k: None if v == math.inf else v for k, v in fields.items()}))
    bounds = fields["lower_bound"], fields["cost"]
    cost, (low, high) = _rounded(fields["cost"], _digits(*bounds)), _bracket(*bounds)
    fields = fields | {
        "read_as": list(dict.fromkeys(fields["read_as"])),
        "parts": list(dict.fromkeys(fields["parts"])),
        "cost": cost if float(cost) >= float(low) else high,
        "lower_bound": low,
        "gap": _rounded(fields["gap"], 2, ROUND_CEILING),
        "relative_gap": _rounded(fields["relative_gap"], 2, ROUND_CEILING),
        "eps": _rounded(fields["eps"], 3),
    }
    for name, value in fields.items():
        if isinstance(value, list):
            shown = value[:_MOST_LISTED] + [f"... {len(value):,} in all"] * (
                len(value) > _MOST_LISTED
            )
            value = (f"\n{name:<14}" if name == "parts" else "; ").join(shown)
        if value not in ("", None):
            print(f"{name:<14}{value}")
    return None


@contextlib.contextmanager
def reporting() -> Iterator[Callable[[float, float], None]]:
    """A thread speaks for a long solve, which may be deep in one compiled call."""
    start, ended, state = time.monotonic(), threading.Event(), ["no bounds yet"]

    def note(lower_bound: float, cost: float) -> None:
        state[0] = "the optimum is between {} and {}".format(*_bracket(lower_bound, cost))

    def speak() -> None:
        while not ended.wait(max(_QUIET_SECONDS, (time.monotonic() - start) / 10)):
            print(f"{time.monotonic() - start:.0f} s: {state[0]}", file=sys.stderr, flush=True)

    thread = threading.Thread(target=speak, daemon=True)
    thread.start()
    try:
        yield note
    finally:
        ended.set()
        thread.join()
