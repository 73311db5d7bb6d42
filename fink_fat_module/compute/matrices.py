"""Normal equations in six unknowns, solved in place by Cholesky's method.

See Golub & Van Loan (2013), Matrix Computations, section 4.2.
Only the lower triangle of a matrix is used. LAPACK's overhead is many times the work at this size.
"""

from __future__ import annotations

import math

from .compiled import Array, hot_kernel, kernel
from .lanes import Lanes, multiply_add, total
from .vectors import dot, moved

Six = tuple[float, float, float, float, float, float]
_LEAST_PIVOT_SHARE = 1e-15  # of its entry on the diagonal: a smaller one is only rounding


@kernel
def dot_six(a: Six, b: Six) -> float:
    return dot(a[:3], b[:3]) + dot(a[3:], b[3:])


@kernel
def scaled_six(k: float, a: Six) -> Six:
    return k * a[0], k * a[1], k * a[2], k * a[3], k * a[4], k * a[5]


@kernel
def moved_six(a: Six, k: float, b: Six) -> Six:
    """a + k b"""
    return moved(a[:3], k, b[:3]) + moved(a[3:], k, b[3:])


@kernel
def clear(matrix: Array) -> None:
    for i in range(6):
        for j in range(6):
            matrix[i, j] = 0.0


@hot_kernel
def _outer_products(a: Six, b: Six) -> tuple[Six, Six, Six, Six, Six, Six]:
    """a a' + b b', by rows. They are spelled out, since an index that varies costs a jump for each number."""
    return (
        moved_six(scaled_six(a[0], a), b[0], b),
        moved_six(scaled_six(a[1], a), b[1], b),
        moved_six(scaled_six(a[2], a), b[2], b),
        moved_six(scaled_six(a[3], a), b[3], b),
        moved_six(scaled_six(a[4], a), b[4], b),
        moved_six(scaled_six(a[5], a), b[5], b),
    )


@hot_kernel
def _add_to_row(matrix: Array, i: int, terms: Six) -> None:
    """Up to the diagonal. Once inlined, `i` is a constant, and the loop is unrolled."""
    for j in range(i + 1):
        matrix[i, j] += terms[j]


@hot_kernel
def _add_triangle(matrix: Array, rows: tuple[Six, Six, Six, Six, Six, Six]) -> None:
    _add_to_row(matrix, 0, rows[0])
    _add_to_row(matrix, 1, rows[1])
    _add_to_row(matrix, 2, rows[2])
    _add_to_row(matrix, 3, rows[3])
    _add_to_row(matrix, 4, rows[4])
    _add_to_row(matrix, 5, rows[5])


@kernel
def add_rows(normal: Array, a: Six, b: Six) -> None:
    """Add two rows of the design matrix to the normal matrix."""
    _add_triangle(normal, _outer_products(a, b))


@hot_kernel
def add_rows_in_lanes(normal: Array, a: Lanes, b: Lanes, count: int) -> None:
    """As `add_rows`, for each of the first `count` lanes."""
    _add_triangle(normal, total(_outer_products(a, b), count))


@hot_kernel
def _eliminate(normal: Array, j: int, diagonal: float) -> bool:
    """Make column `j` that of the factor, and take it out of the later ones. False if its pivot is lost."""
    pivot = normal[j, j]
    per_pivot = 1.0 / pivot  # so that the next column need not wait for the root
    for k in range(j + 1, 6):
        share = normal[k, j] * per_pivot
        for i in range(k, 6):
            normal[i, k] = multiply_add(-share, normal[i, j], normal[i, k])
        normal[k, j], normal[j, k] = share * math.sqrt(pivot), 0.0
    normal[j, j] = math.sqrt(pivot)
    return pivot > _LEAST_PIVOT_SHARE * diagonal


@kernel
def factorise(normal: Array) -> bool:
    """Replace the matrix by L, where L L' is the matrix. False if it is not positive definite.

    The columns are spelled out, so that their loops are unrolled.
    """
    m = normal
    diagonal = m[0, 0], m[1, 1], m[2, 2], m[3, 3], m[4, 4], m[5, 5]
    return (
        _eliminate(m, 0, diagonal[0])
        and _eliminate(m, 1, diagonal[1])
        and _eliminate(m, 2, diagonal[2])
        and _eliminate(m, 3, diagonal[3])
        and _eliminate(m, 4, diagonal[4])
        and _eliminate(m, 5, diagonal[5])
    )


@hot_kernel
def whiten(factor: Array, a: Six) -> Six:
    """Solve L x = a. If `a` is a quantity's gradient, |x| is that quantity's standard deviation."""
    m = factor
    x0 = a[0] * (1.0 / m[0, 0])
    x1 = (a[1] - m[1, 0] * x0) * (1.0 / m[1, 1])
    x2 = (a[2] - m[2, 0] * x0 - m[2, 1] * x1) * (1.0 / m[2, 2])
    x3 = (a[3] - m[3, 0] * x0 - m[3, 1] * x1 - m[3, 2] * x2) * (1.0 / m[3, 3])
    x4 = (a[4] - m[4, 0] * x0 - m[4, 1] * x1 - m[4, 2] * x2 - m[4, 3] * x3) * (1.0 / m[4, 4])
    x5 = (a[5] - m[5, 0] * x0 - m[5, 1] * x1 - m[5, 2] * x2 - m[5, 3] * x3 - m[5, 4] * x4) * (1.0 / m[5, 5])
    return x0, x1, x2, x3, x4, x5


@kernel
def unwhiten(factor: Array, a: Six) -> Six:
    """Solve L' x = a: the change of state that `a`, in standard deviations, stands for."""
    m = factor
    x5 = a[5] / m[5, 5]
    x4 = (a[4] - m[5, 4] * x5) / m[4, 4]
    x3 = (a[3] - m[5, 3] * x5 - m[4, 3] * x4) / m[3, 3]
    x2 = (a[2] - m[5, 2] * x5 - m[4, 2] * x4 - m[3, 2] * x3) / m[2, 2]
    x1 = (a[1] - m[5, 1] * x5 - m[4, 1] * x4 - m[3, 1] * x3 - m[2, 1] * x2) / m[1, 1]
    x0 = (a[0] - m[5, 0] * x5 - m[4, 0] * x4 - m[3, 0] * x3 - m[2, 0] * x2 - m[1, 0] * x1) / m[0, 0]
    return x0, x1, x2, x3, x4, x5


@kernel
def log_determinant(factor: Array) -> float:
    product = 1.0
    for i in range(6):
        product *= factor[i, i]
    return math.log(product)
