"""Every edit that can change a result changes the digest, and nothing else does."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sweep._study.fingerprint import Walk
from sweep._study.planner import make_plan

HEAD = """
import argparse, collections, dataclasses, datetime, decimal, enum, functools, logging, operator
import os, random, re, threading, types, typing
from fractions import Fraction
from pathlib import Path
import numba, numba.extending, numpy as np, pandas as pd, pydantic, xarray as xr
import scipy.interpolate, scipy.sparse, scipy.sparse.linalg, scipy.stats
from numba.experimental import jitclass
"""
K = "def k(x): return x * N\n"
JITTED = "@numba.njit\ndef j(x): return CALL\n"
# Definitions, in which N is edited, and an expression that uses them.
EDITS = {
    "njit": ("@numba.njit\n" + K, "k(1.0)"),
    "njit options": ("@numba.njit(fastmath=N == 3)\ndef k(x): return x", "k(1.0)"),
    "njit signature": ("@numba.njit(f'f{2**N}(f8)')\ndef k(x): return x", "k(1.0)"),
    "vectorize": ("@numba.vectorize\n" + K, "k(1.0)"),
    "ufunc": ("@numba.vectorize(['f8(f8)'], target='parallel')\n" + K, "k"),
    "guvectorize": ("@numba.guvectorize('()->()')\ndef k(x, o): o[0] = x * N", "k"),
    "jitclass": (
        "@jitclass([('a', numba.f8)])\nclass C:\n def __init__(self): self.a = 1\n"
        " def step(self): return N",
        "C",
    ),
    "jitclass object": (
        "@jitclass([('a', numba.f8)])\nclass M:\n def __init__(self, a): self.a = a\nC = M(N)",
        "C.a",
    ),
    "typed list": ("C = numba.typed.List([N])", "C[0]"),
    "stencil": ("@numba.stencil\ndef k(a): return a[0] * N", "k(np.ones(3))"),
    "cfunc": ("@numba.cfunc('f8(f8)')\n" + K, "k.ctypes(1.0)"),
    "overload": (
        "def k(x): pass\n@numba.extending.overload(k)\ndef _(x): return lambda x: x * N\n"
        + JITTED.replace("CALL", "k(x)"),
        "j(1.0)",
    ),
    "overload_method": (
        "@numba.extending.overload_method(numba.types.Array, 'edited')\n"
        "def _(x): return lambda x: N\n" + JITTED.replace("CALL", "x.edited()"),
        "j",
    ),
    "intrinsic": ("@numba.extending.intrinsic\ndef k(context, x): return N", "k"),
    "untyped list": ("C = [numba.typed.List(), numba.typed.Dict(), numba.objmode, N]", "C"),
    "np.vectorize": (K + "v = np.vectorize(k, otypes=[float])", "v(1.0)"),
    "frompyfunc": (K + "v = np.frompyfunc(k, 1, 1)", "v(1.0)"),
    "singledispatch": (
        "@functools.singledispatch\ndef k(x): return 0\n@k.register\ndef _(x: float): return N",
        "k(1.0)",
    ),
    "singledispatchmethod": (
        "class C:\n @functools.singledispatchmethod\n def k(self, x): return 0\n"
        " @k.register\n def _(self, x: float): return N",
        "C().k(1.0)",
    ),
    "lru_cache": ("@functools.lru_cache\n" + K, "k(1)"),
    "function attribute": ("def k(): return k.a\nk.a = N", "k()"),
    "frozen distribution": ("D = scipy.stats.norm(0, N)", "D.rvs()"),
    "spline": ("S = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, N])", "S(0.5)"),
    "operator": (K + "A = scipy.sparse.linalg.LinearOperator((1, 1), k)", "A @ [1]"),
    "sparse": ("A = N * scipy.sparse.eye_array(2).tocsr()", "A @ A"),
    "SimpleNamespace": ("C = types.SimpleNamespace(step=N)", "C.step"),
    "Namespace": ("C = [argparse.Namespace(step=N)]", "C[0].step"),
    "Fraction": ("C = Fraction(1, N)", "hash(C)"),
    "Decimal": ("C = decimal.Decimal(N)", "C"),
    "timedelta": ("C = datetime.timedelta(N)", "C"),
    "pattern": ("C = re.compile('aN')", "C"),
    "itemgetter": ("C = operator.itemgetter(N)", "C"),
    "deque": ("C = collections.deque([N])", "C"),
    "defaultdict": ("C = collections.defaultdict(lambda: N)", "C"),
    "set": ("C = {Fraction(N), types.SimpleNamespace, 'a', 'b'}", "C"),
    "alias": ("a, b = [0], [1]\nC = [a, b, (a, b)[N - 2]]", "C"),
    "Enum": ("class E(enum.Flag):\n A = 2**N\n B = 1", "E.A | E.B"),
    "dtype": ("T = np.dtype(f'f{2**N}')", "T"),
    "mask": ("A = np.ma.masked_equal([2, 3], N)", "A.sum()"),
    "labels": ("A = pd.DataFrame({N: [1.0]})", "A.sum()"),
    "coordinates": ("A = xr.DataArray([1.0], {'x': [N]})", "A.sum()"),
    "relative path": ("P = Path('vN/data.csv')", "str(P)"),
    "path beside": ("P = Path(__file__).parent / 'vN/data.csv'", "str(P)"),
    "pydantic default": ("class C(pydantic.BaseModel):\n step: float = N", "C()"),
    "pydantic object": ("class M(pydantic.BaseModel):\n step: float\nC = M(step=N)", "C.step"),
    "default_factory": (
        "@dataclasses.dataclass\nclass C:\n"
        " step: int = dataclasses.field(default_factory=lambda: N)",
        "C()",
    ),
    "NamedTuple": ("class C(typing.NamedTuple):\n step: float = N", "C()"),
    "slots": ("class M:\n __slots__ = 'a'\nC = M()\nC.a = N", "C.a"),
    "Generator": ("R = np.random.default_rng(N)", "R.random()"),
    "RandomState": ("R = np.random.RandomState(N)", "R"),
    "Random": ("SEED = N\nR = random.Random(SEED)", "R.random()"),
    "seeded later": ("R = random.Random()\nif True:\n R.seed(N)", "R"),
    "factors": (
        "LU = {}\nfor n in [2]:\n"
        " LU[n] = scipy.sparse.linalg.splu(scipy.sparse.eye(n).tocsc() * N)",
        "LU",
    ),
    "k-d tree": (
        "import scipy.spatial\nT = scipy.spatial.KDTree(np.arange(99.0)[:, None] * N)",
        "T",
    ),
    "Dataset": ("D = xr.Dataset({'a': ('x', [N])})", "D"),
    "a setting named cache": ("C = argparse.Namespace(cache_size=N)", "C"),
    "Cython": (
        "from numpy.random import default_rng, normal\nC = [N, normal]",
        "(C, default_rng(0))",
    ),
    "a function of another package": (
        "import scipy.linalg\ninv = (scipy.linalg, scipy.sparse.linalg)[N - 2].inv",
        "inv",
    ),
    "a built-in of another": ("import math, cmath\nsqrt = (math, cmath)[N - 2].sqrt", "sqrt"),
    "beside the moment": (
        "import uuid\nT = datetime.datetime.now()\nU = uuid.uuid4()\nC = N",
        "(T, U, C)",
    ),
    "long chain": ("C = N\nfor _ in range(200): C = types.SimpleNamespace(next=C)", "C"),
    "linked list": (
        "class L:\n def __init__(self, a): self.a = a\nC = N\nfor _ in range(1200): C = L(C)",
        "C",
    ),
    "nested lists": ("C = N\nfor _ in range(1200): C = [{'a': (C,)}]", "len(C)"),
    "nested sets": ("C = N\nfor _ in range(300): C = frozenset([C, 0])", "len(C)"),
    "graph": (
        "class V:\n def __init__(self, a): self.a, self.near = a, set()\n"
        "C = [V(a) for a in (0, 1, N)]\nfor v in C: v.near.update(C)\nC = C[0]",
        "C",
    ),
    "long integer": ("C = 2**19937 - N", "C % 7"),
    "long integers within": (
        "M = 2**19937 - N\nC = [{M, 1}, range(M), slice(M), np.array([M]), Fraction(1, M)]",
        "len(C)",
    ),
    "long default": ("def k(a=2**19937 - N): return a % 7", "k()"),
    "long literal": (f"R = random.Random(0x{'f' * 5000} - N)", f"(R, 0x{'f' * 5000} % 7)"),
    "beside what differs each time": (
        "from os import environ\nC = [N, np.random.default_rng(), np.random.RandomState(), environ,"
        " random.Random(), threading.Lock(), logging.getLogger('a'), object(), np.exp]",
        "C",
    ),
}
PRINT = """
import json
from sweep._study.planner import make_plan
print(json.dumps([walk.state_fingerprint for walk in make_plan("{}/s.yaml").walks.values()]))
"""


def write_study(folder, value):
    Path(folder).mkdir(exist_ok=True)
    for index, (definitions, use) in enumerate(EDITS.values()):
        text = f"{definitions}\ndef solve(): return {{'y': {use}}}"
        for spot in " N", "(N", "[N", "{N", "=N", "*N", "aN", "vN":
            for end in " ", "\n", ")", "]", "}", ",", ":", "/", "'":
                text = text.replace(spot + end, f"{spot[0]}{value}{end}")
        Path(folder, f"m{index}.py").write_text(HEAD + text)
    solvers = {name: f"m{index}:solve" for index, name in enumerate(EDITS)}
    Path(folder, "s.yaml").write_text(json.dumps({"solvers": solvers}))
    return make_plan(f"{folder}/s.yaml")


def digests(plan):
    return {s.label: plan.walks[s.function].fingerprint for s in plan.solvers}


@pytest.mark.filterwarnings("error:proxsweep cannot read")
def test_edits_are_seen_but_not_use_a_move_or_another_process():
    plan = write_study("a", 2)
    before = digests(plan)
    shutil.copytree("a", "moved/b")
    command = [sys.executable, "-c", PRINT.format("moved/b")]
    elsewhere = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "1"})
    found = dict(zip(EDITS, json.loads(elsewhere), strict=True))
    assert [name for name in EDITS if found[name][3:] != list(before[name][3:])] == []
    after = digests(write_study("a", 3))
    assert [name for name in EDITS if before[name].matches(after[name])] == []

    def changes_with_use(function):
        fresh = Walk(function).state_fingerprint
        function()
        return not fresh.matches(Walk(function).state_fingerprint)

    assert [s.label for s in plan.solvers if changes_with_use(s.function.call)] == []
