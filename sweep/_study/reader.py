"""Reads YAML into a document, and refuses what is ambiguous or too large."""

import contextlib
import glob
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from sweep._common.errors import InputError
from sweep._common.files import decode_file
from sweep._common.values import MAX_DIGITS, TOO_LONG
from sweep._study.document import Document, Place

_MAX_BYTES, _MAX_DEPTH, _MAX_NODES = 256 * 2**10, 20, 200_000
_NUMBER = r"[-+−–]?[\d.]*\d([eE][-+−–]?\d+)?"
_MISTYPED_NUMBERS = re.compile(rf"{_NUMBER}([,; ]+{_NUMBER})*")


def read(path: Path) -> Document:
    text, guessed = decode_file(path, _MAX_BYTES)
    document = Document({}, path)
    try:
        data = _Reader(document, guessed).read(text)
    except YAMLError as error:
        raise InputError(_explained(error, path)) from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold `key: value` lines, but holds {data!r:.60}")
    document.data = data
    return document


def parse_value(text: str, name: str) -> Any:
    """Read a value typed on the command line, or several with commas between them as a list."""
    readings = [text]
    if "," in text:  # within brackets or quotes, it may belong to a single value
        readings = [text, f"[{text}]"] if text[0] in "[{'\"" else [f"[{text}]"]
    for reading in readings:
        document = Document({}, Path(name))
        with contextlib.suppress(YAMLError):
            value = _Reader(document, guessed=False).read(reading)
            document.raise_mistakes()
            return value
    raise InputError(
        f"{name}: cannot read {text!r:.200} as a value, or as values with commas between them. "
        """Close each bracket and quote, and put text with punctuation in quotes: '"*.csv","a,b"'"""
    )


def _explained(error: YAMLError, path: Path) -> str:
    mark = getattr(error, "problem_mark", None)
    problem = str(getattr(error, "problem", None) or error).splitlines()[0]
    if "'\\t'" in problem:
        problem = "a tab; indent with spaces"
    elif "escape" in problem or "hexdecimal" in problem:
        problem += "; write paths with / or in single quotes"
    if begun := getattr(error, "context_mark", None):
        problem += f" ({vars(error)['context']}, begun on line {begun.line + 1})"
    where = f"{path}:{mark.line + 1}" if mark else path
    return f"{where}: not valid YAML: {problem}"


class _Reader:
    def __init__(self, document: Document, guessed: bool) -> None:
        self.document, self.guessed = document, guessed
        self.yaml = YAML(typ="safe", pure=True)
        self.nodes = 0

    def read(self, text: str) -> Any:
        """Return the data in the text. Raises YAMLError if it is not YAML."""
        depth = 0
        for event in self.yaml.parse(text):  # before the recursive composer can overflow
            kind = type(event).__name__
            depth += kind in ("MappingStartEvent", "SequenceStartEvent")
            depth -= kind in ("MappingEndEvent", "SequenceEndEvent")
            self._bound(depth)
        root = self.yaml.compose(text)
        return None if root is None else self._build(root, ())

    def _bound(self, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise InputError(f"{self.document.path} nests past the limit of {_MAX_DEPTH} levels")
        if self.nodes > _MAX_NODES:
            raise InputError(
                f"{self.document.path} expands past the limit of {_MAX_NODES:,} values"
            )

    def _build(self, node: Node, place: Place, merges: int = 0) -> Any:
        self.nodes += 1
        self._bound(len(place) + merges)
        self.document.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, MappingNode):
            return self._mapping(node, place, merges)
        if isinstance(node, SequenceNode):
            self._check_commas(node, place)
            return [self._build(item, (*place, at), merges) for at, item in enumerate(node.value)]
        return self._scalar(node, place)

    def _mapping(self, node: MappingNode, place: Place, merges: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines = self.document.lines
        for key_node, value in node.value:
            key, line = key_node.value, key_node.start_mark.line + 1
            if not isinstance(key, str):
                self.document.complain(place, "a key must be a plain name")
            elif node.flow_style and key.isdigit() and value.value == "":
                self.document.complain(place, f"',{key}' is ambiguous: use a decimal point, or [ ]")
            elif key == "<<":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    if isinstance(source, MappingNode):
                        merged = self._build(source, place, merges + 1) | merged
                    else:
                        self.document.complain(place, "`<<` merges mappings only")
            elif key in own:
                first = lines[(*place, key)]
                self.document.mistakes.append((line, f"duplicate key {key!r}, as on line {first}"))
            else:
                lines[(*place, key)] = line
                self._check_code_page(key, (*place, key))
                own[key] = self._build(value, (*place, key), merges)
        return merged | own

    def _scalar(self, node: Node, place: Place) -> Any:
        kind, text = str(node.tag).rpartition(":")[2], node.value
        if kind in ("int", "float", "bool", "null"):
            try:
                return self.yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError):
                is_long = kind == "int" and len(text) > MAX_DIGITS
                fault = TOO_LONG if is_long else f"{text!r:.60} is no valid {kind}"
                self.document.complain(place, fault)
                return 1
        elif kind not in ("str", "timestamp", "value"):
            self.document.complain(place, f"the tag {node.tag} is not supported")
        elif not getattr(node, "style", None) and _MISTYPED_NUMBERS.fullmatch(text):
            if text.count(".") > 1 and text.replace(".", "").isdigit():
                return text  # an address or a version
            try:
                return float(text)
            except ValueError:
                self.document.complain(
                    place,
                    f"{text!r} is ambiguous: write numbers like -0.5, lists like [1, 2], "
                    "and text in quotes",
                )
                return 1
        self._check_code_page(text, place)
        return text

    def _check_code_page(self, text: str, place: Place) -> None:
        if not self.guessed or text.isascii():
            return
        if not glob.glob(text, root_dir=self.document.folder):  # a file of that name settles it
            self.document.complain(
                place, f"{text!r} is in an unknown code page; save the file as UTF-8"
            )

    def _check_commas(self, node: SequenceNode, place: Place) -> None:
        """YAML reads [0,5, 1,5] as four numbers."""
        pairs = list(zip(node.value, node.value[1:], strict=False))
        tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        for a, b in tight if node.flow_style else []:
            if not all(isinstance(each, ScalarNode) and not each.style for each in (a, b)):
                continue
            if not re.fullmatch(r"-?\d+,\d+([eE]-?\d+)?", both := f"{a.value},{b.value}"):
                continue
            if len(tight) < len(pairs) or re.match(r"0\d", b.value):
                self.document.complain(
                    place,
                    f"{both!r} is ambiguous: use a decimal point, or a space after each comma",
                )
                return
