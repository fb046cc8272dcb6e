"""The output about a store's sweep: where it is, what it is doing, and how it has ended."""

import math
import time

from rich.console import Console
from rich.live import Live
from rich.text import Text

from sweep._cli.console import say
from sweep._common.text import align_columns, format_duration, printable
from sweep._engine import waits
from sweep._engine.background.control import describe_death, follow, last_output
from sweep._store.activity import Sighting, SweepFiles


def describe(files: SweepFiles, sighting: Sighting) -> list[str]:
    """Return the lines of `sweep status` about a sweep. There are none if it has ended well."""
    activity = sighting.activity
    if sighting.is_dead:
        return describe_death(files, sighting)
    if not sighting.is_alive:
        return ["the last sweep ended with an error", *last_output(files)] if activity.error else []
    remark = f" ({sighting.remark})" if sighting.remark else ""
    spent = f"; {format_duration(activity.spent)} so far" if activity.spent else ""
    lines = [f"alive: {activity.place}{remark}{spent}"]
    if activity.stage != "queued":
        lines.append(f"  {activity.progress or 'starting'}")
    if activity.running:
        rows = [[name, format_duration(seconds)] for name, seconds in activity.running]
        lines += ["in flight:", *(f"  {line}" for line in align_columns(rows))]
    if activity.more_running:
        lines.append(f"  and {activity.more_running:,} more")
    return lines


def watch(files: SweepFiles) -> None:
    """Show a sweep until it is over: in place on a terminal, and elsewhere now and then."""
    console, last_shown = Console(), -math.inf
    sightings = (each for each in follow(files) if each.is_alive)
    texts = (printable("\n".join(describe(files, each))) for each in sightings)
    if console.is_interactive:
        with Live(console=console, auto_refresh=False, transient=True) as live:
            for text in texts:
                live.update(Text(text), refresh=True)
        return
    for text in texts:
        if time.monotonic() - last_shown > waits.PROGRESS_LINE:
            print(text, flush=True)
            last_shown = time.monotonic()


def closing_output(files: SweepFiles) -> None:
    """Print what a sweep that has ended printed after its last run, or all if it made none."""
    if activity := files.read():
        say("\n".join(files.output(activity.closing or 0)))
    else:
        say("no sweep is running")
