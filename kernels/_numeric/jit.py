"""The decorators by which every kernel is compiled with Numba, and the cache that they share.

All release the GIL, and divide by zero as NumPy does. They differ in whether sums may be reordered,
whether the function may allocate arrays, and whether it is inlined.

Numba judges a cached function by its own file alone, so it would miss an edit to a callee or to a
compiler flag. The cache folder is therefore named after the content of the whole package.
"""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba

_F = TypeVar("_F", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[1]  # all of kernels/
# Every fast-math flag but the two that would optimise tests for NaN and infinity away.
_FLAGS = {"reassoc", "contract", "arcp", "nsz"}


def _source_digest() -> str:
    """Return a hash of the paths and the contents of all the package's modules."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def _target_digest() -> str:
    """Return a hash of the processor and the compiler.

    Numba numbers its files without a lock, so two processors could take each other's code.
    """
    config: Any = numba.config
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot read them on every system
        features = llvm.get_host_cpu_features().flatten()
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    chosen = config.CPU_NAME, config.CPU_FEATURES, config.ENABLE_AVX, numba.__version__
    return hashlib.sha256(repr((host, chosen)).encode()).hexdigest()[:8]


def _cache_roots() -> Iterator[Path]:
    """Yield the folders that may hold the cache, the preferred one first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "proxsweep"
    try:
        private = Path(tempfile.gettempdir()) / f"proxsweep-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except (OSError, AttributeError):
        return
    # Cached code gets executed, so nobody else may be able to write here.
    if status.st_uid == os.getuid() and not status.st_mode & 0o022:
        yield private


def _cache_folder() -> str | None:
    """Return the first cache folder that can be written, or None to compile without a cache."""
    name = f"kernels-{_source_digest()}-{_target_digest()}"
    for root in _cache_roots():
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return str(root / name)
    return None


_CACHE = _cache_folder()


def _compile(function: _F, **options: Any) -> _F:
    """Apply `numba.njit`, with the cache redirected for this one function."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, _CACHE or ""
    try:
        jit = numba.njit(cache=_CACHE is not None, nogil=True, error_model="numpy", **options)
        return cast(_F, jit(function))
    finally:
        config.CACHE_DIR = previous


def kernel(function: _F) -> _F:
    """Compile a loop whose sums may be reordered, and so vectorised."""
    return _compile(function, fastmath=_FLAGS)


def ordered_kernel(function: _F) -> _F:
    """Compile a loop whose arithmetic must happen in the order written."""
    return _compile(function, fastmath={"contract"})


def lean_kernel(function: _F) -> _F:
    """Compile ordered code that makes no arrays, and so need not count references to any."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def lean_summing_kernel(function: _F) -> _F:
    """Inline code that makes no arrays, and whose sums may be reordered."""
    return _compile(function, fastmath=_FLAGS, _nrt=False, forceinline=True)


def inlined(function: _F) -> _F:
    """Inline a few lines that make no arrays, with their arithmetic in the order written."""
    return _compile(function, fastmath={"contract"}, _nrt=False, forceinline=True)
