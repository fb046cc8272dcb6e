"""No solver makes a false claim: tiny problems with wild costs, against exact fractions."""

import math
import os
from fractions import Fraction

import numpy as np
import pytest

import kernels

TRANSPORT = {
    "sinkhorn": (kernels.sinkhorn, {"max_iter": 40}),
    "auto": (kernels.prox_sinkhorn, {"max_iter": 200}),
    "fixed": (kernels.prox_sinkhorn, {"L": 1, "max_iter": 10}),
    "selected": (kernels.solve_transport, {}),
    "steps": (kernels.prox_sinkhorn, {"L": 30, "inner_iterations": 2, "max_iter": 24}),
    "authors": (kernels.prox_sinkhorn, {"L": 1, "stop": "authors", "max_iter": 30}),
    "greenkhorn": (kernels.greenkhorn, {"max_iter": 300}),
    "apdagd": (kernels.apdagd, {"max_iter": 60}),
    "accelerated": (kernels.accelerated_sinkhorn, {"max_iter": 60}),
    "exact": (kernels.exact_transport, None),
}
BARYCENTER = {
    "ibp": (kernels.ibp, {"max_iter": 40}),
    "auto": (kernels.prox_ibp, {"max_iter": 200}),
    "fixed": (kernels.prox_ibp, {"L": 1, "max_iter": 10}),
    "selected": (kernels.solve_barycenter, {"timeout": 0.3}),
    "exact": (kernels.exact_barycenter, None),
}


def minimum(costs, A, b):
    """min costs @ x over A x = b >= 0 and x >= 0, by Bland's rule; None if there is no such x."""
    count = len(costs)
    rows = [[Fraction(v) for v in (*row, value)] for row, value in zip(A, b, strict=True)]
    basis = list(range(count, count + len(rows)))
    # Two objectives, compared in order: what the equations lack, and the cost.
    lacks = [-sum(column) for column in zip(*rows, strict=True)]
    spent = [*map(Fraction, costs), Fraction(0)]
    while (j := next((j for j in range(count) if (lacks[j], spent[j]) < (0, 0)), None)) is not None:
        i = min((row[-1] / row[j], basis[i], i) for i, row in enumerate(rows) if row[j] > 0)[2]
        rows[i], basis[i] = [value / rows[i][j] for value in rows[i]], j
        for row in (*rows[:i], *rows[i + 1 :], lacks, spent):
            if factor := row[j]:
                row[:] = [a - factor * b for a, b in zip(row, rows[i], strict=True)]
    return None if lacks[-1] else -spent[-1]


def optimum(P, C, weights=None, q=None):
    """Of transport to q, or else of the barycenter. Masses are whole numbers."""
    n, k = C.shape
    cells = [(s, i, j) for s in range(len(P)) for i, j in np.argwhere(np.isfinite(C)).tolist()]
    free = k * (q is None)
    A, b = [], []
    for own, p in enumerate(P):
        A += [[int((s, i) == (own, r)) for s, i, _ in cells] + [0] * free for r in range(n)]
        for c in range(k):
            A.append(
                [int((s, j) == (own, c)) for s, _, j in cells] + [-(j == c) for j in range(free)]
            )
        b += [*map(int, p), *([0] * k if q is None else map(int, q))]
    shares = [Fraction(w) for w in ([1] if weights is None else weights)]
    return minimum([shares[s] * Fraction(C[i, j]) for s, i, j in cells] + [0] * free, A, b)


def wild_costs(random, n, k):
    C = [random.integers(0, 4, (n, k)) * 1.0, random.random((n, k)), random.normal(size=(n, k))]
    C, huge = C[random.integers(3)], 10.0 ** random.integers(3, 41)
    some = random.random((n, k)) < random.uniform(0.1, 0.5)
    match random.integers(8):
        case 0 | 1:
            C[some] = huge
        case 2:
            C[some] = np.inf
        case 3:
            C = np.abs(C) * 10.0 ** random.uniform(-20, 20, (n, k))
        case 4:  # a point far from all but its twin
            C[0, 1:] += huge
            C[1:, 0] += huge
        case 5:
            C[some] = huge * random.choice([-1, 1, 2, np.inf], some.sum())
        case 6:
            C += huge * (random.random((n, 1) if random.integers(2) else (1, k)) < 0.4)
    return C


def masses(random, size, total):
    return random.multinomial(total, random.dirichlet(np.ones(size))) * 1.0


def find_errors(seed):
    """Yields (solver, what happened) for each false claim, and each exact answer not given."""
    random = np.random.default_rng(seed)
    n, k = random.integers(1, 5, 2)
    equal, total = random.random() < 0.4, int(random.choice([3, 7, 12, 1000, 10**9]))
    k = n if equal else k
    C, p = wild_costs(random, n, k), masses(random, n, total)
    if is_barycenter := seed % 4 == 0:
        P, weights = (
            [p, p if equal else masses(random, n, total)],
            [[0.5, 0.5], [0.25, 0.75]][n % 2],
        )
        best, given, solvers, more = (
            optimum(P, C, weights),
            (P, C),
            BARYCENTER,
            {"weights": weights},
        )
    else:
        p = np.full(n, float(total)) if equal and random.integers(2) else p
        q = p if equal else masses(random, k, total)
        best, given, solvers, more = optimum([p], C, q=q), (p, q, C), TRANSPORT, {}
    accuracy = [{"eps": 1e-2}, {"eps": 1e-6}, {"rtol": 1e-3}, {"rtol": 1e-9}][random.integers(4)]
    for name, (solve, options) in solvers.items():
        label = f"{solve.__name__} ({name})"
        try:
            found = solve(*given, **more, **({} if options is None else options | accuracy))
        except ValueError as error:
            if best is not None or "feasible" not in str(error):
                yield label, f"refused: {error}"
        except RuntimeError:
            yield label, "unverified"
        else:
            plans, rows = (found.plans, P) if is_barycenter else ([found.plan], [p])
            columns = found.barycenter if is_barycenter else q
            size = sum(np.abs(plan[plan > 0] * C[plan > 0]).sum() for plan in plans)
            wrong = _wrong(found, best, accuracy if options is not None else None, size)
            wrong = wrong or _wrong_plans(found, plans, rows, columns, C, more.get("weights", [1]))
            if wrong:
                yield label, wrong
            elif name == "selected" and "rtol" in accuracy and found.status != "ok":
                yield label, "unconverged"


def _wrong(found, best, accuracy, size):
    if best is None:
        return "solved an infeasible problem"
    if not math.isfinite(found.cost) or Fraction(found.lower_bound) > best:
        return f"the bounds {found.lower_bound}, {found.cost} miss {float(best)}"
    excess = abs(float(Fraction(found.cost) - best))
    if accuracy is None:
        # Where the plan's own terms cancel, their rounding error is all that can be asked.
        allowed = 1e-8 * max(abs(best), 1) + 1e-12 * size
        return excess > allowed and f"{found.cost} is not {float(best)}"
    allowed = accuracy.get("eps") or accuracy["rtol"] * abs(best)
    return (
        found.status == "ok" and excess > allowed and f"ok, but off by {excess} from {float(best)}"
    )


def _wrong_plans(found, plans, rows, columns, C, weights):
    slack = 1e-15 * isinstance(found, kernels.ExactTransportResult)  # it may be POT's own plan
    cost = size = 0
    for plan, p, weight in zip(plans, rows, weights, strict=True):
        if plan.min() < 0 or plan[np.isinf(C)].any():
            return "negative or forbidden mass"
        sums = np.r_[plan.sum(axis=1), plan.sum(axis=0)]
        if not np.allclose(sums, np.r_[p, columns], rtol=1e-13, atol=slack * p.sum()):
            return "the marginals are off"
        terms = weight * plan[plan > 0] * C[plan > 0]
        cost, size = cost + math.fsum(terms), size + np.abs(terms).sum()
    return abs(cost - found.cost) > 1e-13 * size and f"the plan costs {cost}, not {found.cost}"


@pytest.mark.parametrize("part", range(8))
@pytest.mark.slow
def test_against_exact_fractions(part):
    cases = int(os.environ.get("CASES", 480)) // 8
    found = [(s, *each) for s in range(part * cases, (part + 1) * cases) for each in find_errors(s)]
    assert not [each for each in found if each[2] not in ("unverified", "unconverged")]
    # Where huge costs of both signs cancel, float64 proves little, and the solvers must say so.
    print(f"{len({seed for seed, *_ in found})} of {cases} problems had an answer withheld")
    assert len(found) <= 2 + 0.01 * cases
