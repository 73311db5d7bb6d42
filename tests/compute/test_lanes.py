from fractions import Fraction

import numba
import numpy as np

from fink_fat_module.compute.lanes import WIDTH, lane, lanes_at, multiply_add


@numba.njit
def as_number_and_in_lanes(a, b, c, k):
    return multiply_add(a[k], b, c[k]), lane(multiply_add(lanes_at(a, 0), b, lanes_at(c, 0)), k)


def test_a_product_and_a_sum_are_rounded_once_in_numbers_and_in_lanes():
    a, b = np.random.default_rng(0).normal(size=WIDTH), 0.1
    c = -a * b  # so that only the product's rounding error is left
    exact = [float(Fraction(a[k]) * Fraction(b) + Fraction(c[k])) for k in range(WIDTH)]
    assert all(exact)
    assert [as_number_and_in_lanes(a, b, c, k) for k in range(WIDTH)] == list(zip(exact, exact))
