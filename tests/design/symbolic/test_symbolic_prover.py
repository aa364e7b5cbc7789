import itertools

import numpy as np
import pytest
import sympy as sp

from uiokit.design.symbolic.logic import ANY, NEGATIVE, POSITIVE, ZERO, all_of, any_of
from uiokit.design.symbolic.prover import Prover
from uiokit.design.symbolic.ring import Ring
from uiokit.design.symbolic.writing import Writer

x, y, k = *sp.symbols("x y"), sp.Symbol("k", positive=True)


def stated(*pairs):
    entries = np.array([entry for entry, _ in pairs], object)
    ring = Ring([entries], 1)
    values = ring.matrix(entries)
    return ring, [ring.has(value, signs) for value, (_, signs) in zip(values, pairs, strict=True)]


def through_a_point(rng, count):
    """Random statements, equations among them, that all hold at one random point."""
    point = {v: sp.Rational(rng.integers(1 if v == k else -3, 4), 2) for v in (x, y, k)}
    monomials = [x, y, k, x * y, x * k, y * k, x**2, y**2, k**2]
    pairs = []
    for _ in range(count):
        f = sum(int(rng.choice([-2, -1, 1, 3])) * monomials[i] for i in rng.choice(9, 2, False))
        sign = int(rng.integers(-1, 2))
        signs = frozenset({sign, int(rng.integers(-1, 2))} if rng.random() < 0.3 else {sign})
        pairs.append((f - f.xreplace(point) + sp.Rational(sign, 50), signs))
    return pairs


def test_what_has_a_solution_is_never_refuted():
    for seed in range(80):
        ring, parts = stated(*through_a_point(np.random.default_rng(seed), 2 + seed % 4))
        assert not Prover(ring).impossible(*parts), seed


@pytest.mark.parametrize(
    "pairs",
    [
        [(x**2 + y**2 - 1, NEGATIVE), (x + y - 2, POSITIVE)],
        [(x**2 + y**2 - 1, ZERO), (x * y - 1, POSITIVE)],
        [(x**2 + y**2, ZERO), (x + y, POSITIVE)],
        [(x**2 - 2, ZERO), (x - 1, POSITIVE), (5 * x - 7, NEGATIVE)],
        [(x * y - 1, ZERO), (x, POSITIVE), (y, ZERO | NEGATIVE)],
        [(k + x, NEGATIVE), (x - y**2, POSITIVE)],
        [(x**2 + y**2 - 1, ZERO), (x**2 + y**2 - 2, ZERO)],
    ],
)
def test_empty_sets_are_refuted(pairs):
    ring, parts = stated(*pairs)
    assert Prover(ring).impossible(*parts)
    assert not Prover(ring).impossible(*parts[1:])


def test_simplifying_keeps_the_meaning():
    grid = [sp.Integer(i) for i in (-1, 0, 1, 2)]
    pool = [x, y, x - y, x * y, x + y - k, x * (y - 1), k - 1, x * y - k]
    shortened = 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        signs = [
            ANY - {s} if rng.random() < 0.5 else frozenset({s}) for s in rng.integers(-1, 2, 5)
        ]
        ring, p = stated(*zip([pool[i] for i in rng.choice(8, 5)], signs, strict=True))
        formula = all_of(any_of(p[0], all_of(p[1], p[2])), any_of(p[3], p[4]))
        before, after = map(Writer(ring).condition, (formula, Prover(ring).simplified(formula)))
        shortened += len(str(after)) < len(str(before))
        for values in itertools.product(grid, grid, grid[2:]):
            point = dict(zip((x, y, k), values, strict=True))
            assert before.xreplace(point) == after.xreplace(point), seed
    assert shortened >= 5
