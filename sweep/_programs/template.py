"""Command lines with placeholders, such as `./sort --size {n} < {scratch}/input.txt`.

A line is split into words as a POSIX shell would split it, and only then are the values put in. So
a value is always part of one argument, whatever characters it has. Placeholders are those of
`str.format`, and a literal brace is written twice.
"""

import json
import re
import shlex
import string
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

_QUOTED = r"""\\.|'[^']*'|"(?:\\.|[^"\\])*" """.strip()
_WORD = re.compile(rf"""(?:{_QUOTED}|[^\s'"\\])+""", re.DOTALL)
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{[^{}]*\}")
_SHELL_SYNTAX = re.compile(r"[|&;<>`$]")


class _Formatter(string.Formatter):
    """Fills placeholders. With `quote`, each value is made safe for a shell."""

    def __init__(self, *, quote: bool = False) -> None:
        self._quote = quote

    def get_field(self, field_name: str, _args: Any, kwargs: Mapping[str, Any]) -> Any:
        """Look up `name` or `name.part`, where a part is a key or an attribute."""
        name, *parts = field_name.split(".")
        value = kwargs[name]
        for part in parts:
            try:
                value = value[part] if isinstance(value, Mapping) else getattr(value, part)
            except (KeyError, AttributeError):
                raise ValueError(f"{{{field_name}}}: the {name} has no {part!r}") from None
        return value, name

    def format_field(self, value: Any, format_spec: str) -> str:
        """Write a number or text as Python does, and any other value of a study as JSON."""
        if value is None or isinstance(value, bool | list | dict):
            value = json.dumps(value, ensure_ascii=False, default=str)
        text = format(value, format_spec)
        return shlex.quote(text) if self._quote else text


def placeholders(texts: Iterable[str]) -> list[str]:
    """Return the names that some texts use, in order. Raises ValueError for a malformed one."""
    names = []
    advice = "a placeholder is a parameter's name, as in {n}, and a literal brace is written twice"
    for text in texts:
        try:
            fields = [field for _, field, *_ in _Formatter().parse(text) if field is not None]
        except ValueError:
            raise ValueError(f"{text!r} has an unmatched brace; {advice}") from None
        for field in fields:
            if not all(part.isidentifier() for part in field.split(".")):
                raise ValueError(f"{{{field}}} names no parameter; {advice}")
            names.append(field.partition(".")[0])
    return list(dict.fromkeys(names))


def fill(text: str, values: Mapping[str, Any], *, quote: bool = False) -> str:
    """Return a text with the values in place of its placeholders."""
    return _Formatter(quote=quote).vformat(text, (), values)


def check_script(script: str) -> None:
    """Raise ValueError unless `fill` can safely quote the values in this shell script."""
    for quoted in re.findall(_QUOTED, script, re.DOTALL):
        if any(found not in ("{{", "}}") for found in _PLACEHOLDER.findall(quoted)):
            raise ValueError(f"take the placeholder out of {quoted}; each value is quoted for you")
    placeholders([script])


class Template(NamedTuple):
    """A parsed command line.

    Attributes:
        stdin: The file after `<`, or "".
        stdout: The file after `>`, or "".
    """

    words: tuple[str, ...]
    stdin: str = ""
    stdout: str = ""

    @classmethod
    def parse(cls, line: str | Sequence[str]) -> "Template":
        """Parse a line, or take a list as its words. Raises ValueError if it needs a shell."""
        template = cls._split(line) if isinstance(line, str) else cls(tuple(line))
        if not template.words or not template.words[0]:
            raise ValueError("the command names no program")
        if re.match(r"\w+=", first := template.words[0]):
            raise ValueError(f"no shell runs the command, so write env {first} ...")
        placeholders(template.texts)
        return template

    @classmethod
    def _split(cls, line: str) -> "Template":
        """Split a line into its words and redirections."""
        try:
            shlex.split(line)
        except ValueError as error:
            raise ValueError(f"the command cannot be read: {str(error).lower()}") from None
        words, files, written = [], {}, iter(_WORD.findall(line.replace("\\\n", " ")))
        for word in written:
            if word in ("<", ">"):
                if word in files or (file := next(written, None)) is None:
                    raise ValueError(f"the command may have one {word}, with a file after it")
                files[word] = shlex.split(file)[0]
            elif _SHELL_SYNTAX.search(_PLACEHOLDER.sub("", re.sub(_QUOTED, "", word))):
                raise ValueError(
                    f"no shell runs the command, so it cannot have {word}. Only < FILE and > FILE "
                    "are understood, with spaces; quote the word, or put the line in a script"
                )
            else:
                words.append(shlex.split(word)[0])
        return cls(tuple(words), files.get("<", ""), files.get(">", ""))

    @property
    def texts(self) -> tuple[str, ...]:
        """The words, and the names of the redirected files."""
        return *self.words, self.stdin, self.stdout

    def filled(self, values: Mapping[str, Any]) -> "Template":
        """Return the command line of one run."""
        *words, stdin, stdout = (fill(text, values) for text in self.texts)
        return Template(tuple(words), stdin, stdout)
