"""Affine expressions against dense arithmetic, and lines below polynomials."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from pytest import approx

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.hull import lines_below
from cycleopf.algebra.sparse import slots


@pytest.mark.parametrize("seed", range(20))
def test_a_chain_of_operations_commutes_with_evaluation(seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=9)
    made = [(Affine.of(at), x[at]) for at in random.integers(0, 9, (2, 6))]
    made.append((Affine.fixed(x[:6]), x[:6]))
    for _ in range(25):
        (a, u), (b, v) = (made[k] for k in random.integers(0, len(made), 2))
        factor, at = random.normal(size=6) + 1j * random.normal(size=6), random.integers(0, 6, 6)
        results = [
            (a - b, u - v),
            (factor * a + 2.0, factor * u + 2),
            (a[at], u[at]),
            (a.imag, u.imag),
            (a.sum_into(at, 6), np.eye(6)[at].T @ u),
            (Affine.stack([a, b])[at + 3], np.append(u, v)[at + 3]),
            (Affine.interleave([a, b])[at], np.array([u, v]).T.ravel()[at]),
            (a.with_entries(np.arange(2), b[at[:2]]), np.append(v[at[:2]], u[2:])),
        ]
        made.append(results[random.integers(len(results))])
        assert made[-1][0].at(x) == approx(made[-1][1])


@pytest.mark.parametrize("seed", range(20))
def test_lines_stay_below_any_polynomial_and_touch_it_at_the_ends(seed):
    random = np.random.default_rng(seed)
    curve, x = Polynomial(random.normal(size=random.integers(3, 7))), np.linspace(-1, 2, 5001)
    slope, intercept = lines_below(curve, -1, 2)
    gap = curve(x) - (np.outer(slope, x) + intercept[:, None]).max(axis=0)
    assert gap.min() > -1e-10 and gap[[0, -1]].max() < 1e-2


def test_positions_in_a_large_matrix_do_not_overflow_32_bits():
    row = column = np.array([99_999, 3, 99_999], dtype=np.int32)
    slot, rows, starts = slots(row, column, (100_000, 100_000))
    assert (slot.tolist(), rows.tolist(), starts[-1]) == ([1, 0, 1], [3, 99_999], 2)
