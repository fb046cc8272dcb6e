"""Reads YAML into a `Document`, and refuses what is ambiguous or too large.

It builds the data from the parser's nodes itself, for three reasons: to keep the line of each
value, to catch what YAML would silently misread, such as a decimal comma, and to limit what a small
file can expand to through aliases. A place is the path of keys and indices to a value.
"""

import contextlib
import glob
import itertools
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.scanner import ScannerError

from sweep._common.errors import InputError
from sweep._common.files import decode_file
from sweep._common.values import MAX_DIGITS, TOO_LONG
from sweep._study.document import Document, Place

# Higher limits would admit larger studies, and let a bad file take more time, stack and memory.
_MAX_BYTES, _MAX_DEPTH, _MAX_NODES = 256 * 2**10, 20, 200_000

_NUMBER = r"[-+−–]?[\d.]*\d([eE][-+−–]?\d+)?"
_MISTYPED_NUMBERS = re.compile(rf"{_NUMBER}([,; ]+{_NUMBER})*")  # Such as 0,5 or −1 or 1; 2
_PLACEHOLDER = 1  # It replaces a bad number, and is unlikely to cause further errors.


def read(path: Path) -> Document:
    """Return the document in a YAML file, with its errors recorded.

    Raises InputError if the file cannot be read as a mapping at all.
    """
    text, is_encoding_guessed = decode_file(path, _MAX_BYTES)
    document = Document({}, path)
    try:
        data = _Reader(document, is_encoding_guessed).read(text)
    except YAMLError as error:
        raise InputError(_explain(error, path, text)) from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold `key: value` lines, but holds {data!r:.60}")
    document.data = data
    return document


def parse_value(text: str, name: str) -> Any:
    """Read a value typed on the command line, or several with commas between them as a list."""
    readings = [text]
    if "," in text:  # Within brackets or quotes, it may belong to a single value.
        readings = [text, f"[{text}]"] if text[0] in "[{'\"" else [f"[{text}]"]
    for reading in readings:
        document = Document({}, Path(name))
        with contextlib.suppress(YAMLError):
            value = _Reader(document, is_encoding_guessed=False).read(reading)
            document.raise_errors()
            return value
    raise InputError(
        f"{name}: cannot read {text!r:.200} as a value, or as values with commas between them. "
        """Close each bracket and quote, and put text with punctuation in quotes: '"*.csv","a,b"'"""
    )


def _explain(error: Any, path: Path, text: str) -> str:
    """Return the message for a syntax error, with advice if the text there shows a common slip."""
    problem = str(getattr(error, "problem", None) or error).splitlines()[0]
    if (mark := getattr(error, "problem_mark", None)) is None:
        return f"{path}: not valid YAML: {problem}"
    start = error.context_mark
    is_in_quotes = isinstance(error, ScannerError) and start and text.startswith('"', start.index)
    if text.startswith("\t", mark.index):
        problem = "a tab; indent with spaces"
    elif is_in_quotes and "\\" in text[: mark.index][-2:]:  # It stops just after \ or \U.
        problem += "; write paths with / or in single quotes"
    if start:
        problem += f" ({error.context}, begun on line {start.line + 1})"
    return f"{path}:{mark.line + 1}: not valid YAML: {problem}"


class _Reader:
    """Builds plain data from one YAML text, and records lines and errors in the document."""

    def __init__(self, document: Document, is_encoding_guessed: bool) -> None:
        self._document, self._is_encoding_guessed = document, is_encoding_guessed
        self._yaml = YAML(typ="safe", pure=True)
        self._node_count = 0

    def read(self, text: str) -> Any:
        """Return the data in the text. Raises YAMLError if it is not YAML."""
        depth = 0
        for event in self._yaml.parse(text):  # The composer is recursive, and could overflow.
            if isinstance(event, CollectionStartEvent):
                depth += 1
                self._check_limits(depth)
            elif isinstance(event, CollectionEndEvent):
                depth -= 1
        root = self._yaml.compose(text)
        return None if root is None else self._build(root, (), 0)

    def _check_limits(self, depth: int) -> None:
        """Raise InputError if the data is nested too deeply, or has too many values by now."""
        path = self._document.path
        if depth > _MAX_DEPTH:
            raise InputError(f"{path} nests past the limit of {_MAX_DEPTH} levels")
        if self._node_count > _MAX_NODES:
            raise InputError(f"{path} expands past the limit of {_MAX_NODES:,} values")

    def _build(self, node: Node, place: Place, depth: int) -> Any:
        """Return the data of a node. A merge with `<<` adds to the depth but not to the place."""
        self._node_count += 1
        self._check_limits(depth)
        self._document.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, MappingNode):
            return self._mapping(node, place, depth + 1)
        if isinstance(node, SequenceNode):
            self._check_commas(node, place)
            return [self._build(v, (*place, at), depth + 1) for at, v in enumerate(node.value)]
        with self._document.catching(place):
            return self._scalar(node, place)
        return _PLACEHOLDER

    def _mapping(self, node: MappingNode, place: Place, depth: int) -> dict[str, Any]:
        """Return a mapping with every key as text. Its own keys override merged ones."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        document = self._document
        for key_node, value in node.value:
            key, line = key_node.value, key_node.start_mark.line + 1
            if not isinstance(key, str):
                document.add_error(place, "a key must be a plain name")
            elif node.flow_style and key.isdigit() and value.value == "":  # As in {a: 0,5}
                document.add_error(place, f"',{key}' is ambiguous: use a decimal point, or [ ]")
            elif key == "<<":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    if isinstance(source, MappingNode):
                        merged = self._build(source, place, depth) | merged
                    else:
                        document.add_error(place, "`<<` merges mappings only")
            elif key in own:
                first = document.lines[*place, key]
                document.errors.add((line, f"duplicate key {key!r}, as on line {first}"))
            else:
                document.lines[*place, key] = line
                self._check_code_page(key, (*place, key))
                own[key] = self._build(value, (*place, key), depth)
        return merged | own

    def _scalar(self, node: Node, place: Place) -> Any:
        """Return a number, a boolean, None or text, or raise ValueError. A date stays text."""
        tag, text = str(node.tag).rpartition(":")[2], node.value
        if tag in ("int", "float", "bool", "null"):
            with contextlib.suppress(ValueError, KeyError, IndexError):
                return self._yaml.constructor.construct_object(node)
            is_long = tag == "int" and len(text) > MAX_DIGITS
            raise ValueError(TOO_LONG if is_long else f"{text!r:.60} is no valid {tag}")
        if tag not in ("str", "timestamp", "value"):
            self._document.add_error(place, f"the tag {node.tag} is not supported")
        elif _is_unquoted(node) and _MISTYPED_NUMBERS.fullmatch(text):
            if text.count(".") > 1 and text.replace(".", "").isdigit():
                return text  # It is an address or a version.
            with contextlib.suppress(ValueError):
                return float(text)
            advice = "write numbers like -0.5, lists like [1, 2], and text in quotes"
            raise ValueError(f"{text!r} is ambiguous: {advice}")
        self._check_code_page(text, place)
        return text

    def _check_code_page(self, text: str, place: Place) -> None:
        """Refuse text that depends on a guessed encoding, unless a file has that name."""
        may_be_wrong = self._is_encoding_guessed and not text.isascii()
        if may_be_wrong and not glob.glob(text, root_dir=self._document.folder):
            message = f"{text!r} is in an unknown code page; save the file as UTF-8"
            self._document.add_error(place, message)

    def _check_commas(self, node: SequenceNode, place: Place) -> None:
        """Refuse what seems to be a decimal comma, since YAML reads [0,5, 1,5] as four numbers.

        [1,2,3] is fine. The signs are a space after only some commas, and a 0 as in [0,05].
        """
        pairs = list(itertools.pairwise(node.value)) if node.flow_style else []
        unspaced = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        for a, b in unspaced:
            text = f"{a.value},{b.value}" if _is_unquoted(a) and _is_unquoted(b) else ""
            may_be_number = re.fullmatch(r"-?\d+,\d+([eE]-?\d+)?", text)
            if may_be_number and (len(unspaced) < len(pairs) or re.match(r"0\d", b.value)):
                advice = "use a decimal point, or a space after each comma"
                self._document.add_error(place, f"{text!r} is ambiguous: {advice}")
                return


def _is_unquoted(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style
