"""Text as people save it, and text made safe to show."""

import codecs
import os
import re
from pathlib import Path

from sweep._errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: str | os.PathLike[str], *, max_bytes: int = 256 * 2**20) -> str:
    """A file's text, from UTF-8, UTF-16 or UTF-32, or else Windows-1252, with plain newlines."""
    return decoded(Path(path), max_bytes)[0]


def decoded(path: Path, max_bytes: int) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    try:
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path} has {size:,} bytes, past the limit of {max_bytes:,}")
        with path.open("rb") as file:
            raw = file.read(max_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text, guessed = raw.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is not a text file, or is damaged: {error}") from None
        text, guessed = raw.decode("cp1252", errors="replace"), True
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text), guessed


def printable(text: object) -> str:
    """Spell out the control characters that a terminal or an SVG file would act on."""
    return re.sub(
        "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda m: ascii(m[0])[1:-1], str(text)
    )


def duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
