"""A command line as a problem or a solver."""

import codecs
import inspect
import math
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import IO, Any

from sweep._common.errors import InputError
from sweep._common.hooks import ProgramFiles, program_files
from sweep._common.scratch import scratch
from sweep._programs.launch import MeasuredPopen, Usage
from sweep._programs.printed import compile_patterns, read_outputs
from sweep._programs.template import Template, check_script, placeholders

_SUPPLIED = "scratch", "problem"  # the placeholders that are no parameters
_READ_BYTES = 2**26  # at the end of each stream, in which outputs are looked for
_SHOWN_LINES, _SHOWN_LENGTH = 8, 800  # of each stream's end, in an error
_SHOWN_COMMAND = 200  # characters of the command line there
_FORWARD_SECONDS = 0.2  # between copies of a program's error stream to the run's log


class CommandError(Exception):
    """A program has failed, or has not printed its outputs."""


class Command:
    """A callable that runs a program with its keyword arguments. `command` describes the fields.

    Attributes:
        usage: What the program used in the last call, with its own `seconds` if it gave them.
    """

    def __init__(
        self,
        template: Template,
        files: ProgramFiles,
        outputs: dict[str, str],
        score: Template | None,
    ) -> None:
        self.template, self.files, self.outputs, self.score = template, files, outputs, score
        self.__name__ = os.path.basename(template.words[0])
        self.usage = Usage(math.nan, math.nan, math.nan)
        self._used = placeholders(template.texts)
        names = placeholders([*template.texts, files.build, *(score.texts if score else ())])
        parameter = inspect.Parameter
        self.__signature__ = inspect.Signature(
            [parameter("problem", parameter.POSITIONAL_ONLY, default=None)]
            + [parameter(k, parameter.KEYWORD_ONLY) for k in names if k not in _SUPPLIED]
        )

    def __repr__(self) -> str:
        return f"command({' '.join(self.template.words)!r})"

    @property
    def uses_problem(self) -> bool:
        """Whether the command line has the placeholder `problem`."""
        return "problem" in self._used

    @property
    def definition(self) -> tuple[Any, ...]:
        """All that decides what it does, but its files, as plain values. Stores hold its digest."""
        score = self.score and self.score.texts
        return self.template.texts, self.files.build, tuple(sorted(self.outputs.items())), score

    def __call__(self, problem: Any = None, /, **values: Any) -> dict[str, Any]:
        """Run the program in the working directory, and return its outputs."""
        self.__signature__.bind(problem, **values)
        self.usage = Usage(math.nan, math.nan, math.nan)
        outputs = self._run(self.template, values | {"problem": problem}, self.outputs)
        return _ScoredInstance(outputs, self, values) if self.score else outputs

    def _run(
        self, template: Template, values: dict[str, Any], patterns: Mapping[str, str]
    ) -> dict[str, Any]:
        """Run one command line, and return the outputs that it has printed."""
        if "scratch" in placeholders(template.texts):
            values = values | {"scratch": scratch()}
        line = template.filled(values)
        code, self.usage, stdout, stderr = _execute(line)
        try:
            if code:
                ended = (
                    f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else ""
                )
                raise ValueError(ended or f"exited with code {code}")
            outputs = read_outputs(stdout, stderr, patterns)
            if (seconds := outputs.pop("seconds", None)) is not None:
                self.usage = self.usage._replace(seconds=_own_seconds(seconds, self.usage.seconds))
        except ValueError as error:
            ends = "\n".join(filter(None, map(_end, (stdout, stderr))))
            shown = f"; its output ends:\n{ends}" if ends else "; it printed nothing"
            called = textwrap.shorten(shlex.join(line.words), _SHOWN_COMMAND, placeholder=" ...")
            raise CommandError(f"`{called}` {error}{shown}") from None
        return outputs


class _ScoredInstance(dict[str, Any]):
    """The outputs of a problem's command, whose `score` command checks a solver's answer."""

    def __init__(self, outputs: dict[str, Any], problem: Command, values: dict[str, Any]) -> None:
        super().__init__(outputs)
        self._problem, self._values = problem, values

    def score(self, answer: Mapping[str, Any]) -> dict[str, Any]:
        """Return the solver's outputs, with those that the scorer prints in their place."""
        assert self._problem.score
        values = self._values | {"problem": self}
        return {**answer, **self._problem._run(self._problem.score, values, {})}


def _execute(line: Template) -> tuple[int, Usage, str, str]:
    """Run a program, and return its exit code, its usage and the text of its two streams.

    They go to files, so that the program never waits for a reader. Its error stream is also copied
    to ours as it grows, and so is in the log of a run that is killed.
    """
    with (
        open(line.stdin or os.devnull, "rb") as stdin,
        open(line.stdout, "w+b") if line.stdout else tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
    ):
        # Elsewhere a worker finds a run's processes by their group, which must then stay ours.
        group = 0 if sys.platform == "linux" else None
        program = MeasuredPopen(
            line.words, stdin=stdin, stdout=stdout, stderr=stderr, process_group=group
        )
        forwarded, decoder = 0, codecs.getincrementaldecoder("utf-8")(errors="replace")
        try:
            while program.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    program.wait(_FORWARD_SECONDS)
                if (size := os.fstat(stderr.fileno()).st_size) > forwarded:
                    sys.stderr.write(decoder.decode(_read_end(stderr, forwarded, size)))
                    forwarded = size
        finally:  # what it has left in the background would disturb the next run's timing
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(program.pid, signal.SIGKILL)
            program.kill()
            code = program.wait()
        out, err = (_read_end(f, 0, os.fstat(f.fileno()).st_size) for f in (stdout, stderr))
    usage = program.usage or Usage(math.nan, math.nan, math.nan)
    return code, usage, out.decode(errors="replace"), err.decode(errors="replace")


def _read_end(file: IO[bytes], start: int, end: int) -> bytes:
    """Return these bytes of a file, or their last `_READ_BYTES`, without moving its position."""
    start = max(start, end - _READ_BYTES)
    return os.pread(file.fileno(), end - start, start) if end > start else b""


def _end(text: str) -> str:
    """Return the last few lines of a text."""
    return "\n".join(text.rstrip()[-_SHOWN_LENGTH:].splitlines()[-_SHOWN_LINES:])


def _own_seconds(seconds: object, measured: float) -> float:
    """Return the time that a program has reported, or raise ValueError if it cannot be true."""
    if (
        isinstance(seconds, bool)
        or not isinstance(seconds, Real)
        or not 0 <= float(seconds) < math.inf
    ):
        raise ValueError(f"gave its seconds as {seconds!r}, which is no time")
    if float(seconds) > 1.1 * measured + 0.02:  # the margin is for a clock with coarse ticks
        raise ValueError(
            f"gave its seconds as {seconds}, but ran for only {measured:.3g} s; if that is "
            "another unit or CPU time, give it another name"
        )
    return float(seconds)


def command(
    command: str | Sequence[str],
    *,
    build: str | None = None,
    sources: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    outputs: Mapping[str, str] | None = None,
    score: str | Sequence[str] | None = None,
) -> Command:
    r"""Return a solver or a problem that runs a program. A study file writes it `{command: ...}`.

    Args:
        command: A command line, or a list of its words. No shell interprets it, but `< FILE` and
            `> FILE` are understood. `{n}` stands for the run's value of n, `{scratch}` for its
            scratch folder, and `{problem}` or `{problem.name}` for what the problem returned.
        build: A shell command that makes the program from its sources. It runs once on each
            machine, in a copy of them, or once for each value of its placeholders.
        sources: Files, folders or glob patterns that count as the program's code, and travel to
            the workers. Files that the command names, or the build if there is one, count anyway.
        outputs: For each output, a regular expression whose one group is its value. By default
            the outputs are a last line of JSON. `seconds` replaces the measured time.
        score: For a problem, a command that checks what the solver has written. Its last line of
            JSON adds to the run's outputs.

    >>> import sweep
    >>> square = sweep.command("expr {n} * {n}", outputs={"y": r"(\d+)"})
    >>> sweep.replay({"grid": {"n": [3]}, "solvers": {"square": square}})["y"]
    9.0
    """
    try:
        files, patterns = program_files(sources, build), {} if outputs is None else outputs
        check_script(files.build)
        if used := set(_SUPPLIED) & set(placeholders([files.build])):
            raise ValueError(f"the build comes before any run, so it has no {{{used.pop()}}}")
        if not isinstance(patterns, Mapping) or not _are_text([*patterns, *patterns.values()]):
            raise ValueError(r"outputs has a pattern for each name, as in {steps: 'took (\d+)'}")
        compile_patterns(patterns)
        scorer = None if score is None else _parse("score", score)
        return Command(_parse("command", command), files, dict(patterns), scorer)
    except ValueError as error:
        raise InputError(str(error)) from None


def _are_text(values: Sequence[object]) -> bool:
    return all(isinstance(value, str) for value in values)


def _parse(name: str, line: object) -> Template:
    """Parse a command line, which may be a list with numbers and paths among its words."""
    if isinstance(line, list | tuple):
        is_word = (type(word) in (str, int) or isinstance(word, os.PathLike) for word in line)
        if all(is_word):
            return Template.parse(list(map(str, line)))
    elif isinstance(line, str):
        return Template.parse(line)
    raise ValueError(f"{name} is text or a list of words, not {line!r:.80}; put it in quotes")
