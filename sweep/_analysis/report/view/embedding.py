"""Packs the view's runs, its scripts and the installed plotly.js for a page without a network.

The runs and plotly.js are compressed and in base64, so no text in them can end their element. The
page's content security policy names the two scripts by their digests, and lets no other run.
"""

import base64
import functools
import gzip
import hashlib
import json
from pathlib import Path
from typing import NamedTuple

from plotly.offline import get_plotlyjs

from sweep._analysis.report.summary import AnalysisSummary
from sweep._analysis.report.view.contents import view_contents

_SCRIPTS = "runs", "formula", "lines", "state", "elements", "controls", "chart", "details", "main"
_COMPRESSION = 3  # gzip's level; 9 saves a tenth of the size, and takes three times as long


class EmbeddedView(NamedTuple):
    """The parts of the page that make the view.

    Attributes:
        runs, library: The `view_contents` and plotly.js, both packed.
        script: The view's own scripts, joined.
        sources: The value of `script-src` in the content security policy.
        notes: Sentences on how the runs were reduced, if they were.
    """

    runs: str
    library: str
    script: str
    sources: str
    notes: list[str]


def embed_view(analyses: AnalysisSummary) -> EmbeddedView | None:
    """Return the view of the runs behind some analyses, or None if it would be empty."""
    contents = view_contents(analyses)
    if contents is None:
        return None
    notes = contents.pop("notes")
    runs = _pack(json.dumps(contents, separators=(",", ":"), allow_nan=False))
    return EmbeddedView(runs, *_scripts(), notes)


@functools.cache
def _scripts() -> tuple[str, str, str]:
    """Return the packed library, the view's own script, and the policy's sources for the two."""
    folder, library = Path(__file__).with_name("scripts"), get_plotlyjs()
    parts = ((folder / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    script = "\n".join(parts)
    digests = (hashlib.sha256(each.encode()).digest() for each in (library, script))
    sources = " ".join(f"'sha256-{base64.b64encode(each).decode()}'" for each in digests)
    return _pack(library), script, sources


def _pack(text: str) -> str:
    """Return text compressed by gzip, in base64."""
    return base64.b64encode(gzip.compress(text.encode(), _COMPRESSION, mtime=0)).decode()
