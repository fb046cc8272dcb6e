"""Imports the user's modules from a copy of their source, so that later edits have no effect.

A module keeps the path that an ordinary import would give it. So it finds the data beside its
`__file__`, its tracebacks name the user's file, and its digests are the same.
"""

import io
import linecache
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from types import CodeType, ModuleType
from typing import NamedTuple


class Source(NamedTuple):
    """A module's file on the client, and what it held when the sweep began."""

    path: str
    content: bytes


Sources = dict[str, Source]  # by the module's full name


def import_from(sources: Sources) -> None:
    """Have this process import these modules from the given source, for the rest of its life."""
    sys.meta_path.insert(0, _Finder(sources))


class _Finder:
    """Asks the other finders where a module is, and replaces its loader."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return the spec of one of our modules. One whose file has gone keeps its old path."""
        if name not in self._sources:
            return None
        file, content = self._sources[name]
        others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
        found = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        if found and found.origin:
            if not isinstance(found.loader, SourceFileLoader):
                return found  # such as an extension module that was compiled from the source
            if os.path.basename(found.origin) == os.path.basename(file):
                file = found.origin
        return spec_from_file_location(name, file, loader=_Loader(name, file, content))


class _Loader(SourceFileLoader):
    """Compiles the given source, and reads neither the file nor its cached bytecode."""

    def __init__(self, name: str, path: str, content: bytes) -> None:
        super().__init__(name, path)
        self._content = content

    def get_code(self, _name: str) -> CodeType:
        """Return the module's code, and have tracebacks and `inspect` show the same source."""
        code = self.source_to_code(self._content, self.path)
        text = decode_source(self._content)
        lines = io.StringIO(text if text.endswith("\n") else f"{text}\n").readlines()
        # An entry without a time of modification is never checked against the file.
        linecache.cache[self.path] = len(self._content), None, lines, self.path
        return code
