"""Three-vectors as tuples, which kernels keep in registers."""

from __future__ import annotations

import math

from .compiled import Array, kernel
from .lanes import Lanes, lanes_at, multiply_add, store_lanes

Vector = tuple[float, float, float]


@kernel
def load(array: Array) -> Vector:
    return float(array[0]), float(array[1]), float(array[2])


@kernel
def store(array: Array, a: Vector) -> None:
    array[0], array[1], array[2] = a


@kernel
def column(table: Array, k: int) -> Vector:
    """One of the vectors that a table of three rows holds side by side."""
    return table[0, k], table[1, k], table[2, k]


@kernel
def load_columns(table: Array, first: int) -> Lanes:
    """Those from `first` on, one in each lane."""
    return lanes_at(table[0], first), lanes_at(table[1], first), lanes_at(table[2], first)


@kernel
def store_columns(table: Array, a: Lanes) -> None:
    store_lanes(table[0], a[0])
    store_lanes(table[1], a[1])
    store_lanes(table[2], a[2])


@kernel
def dot(a: Vector, b: Vector) -> float:
    return multiply_add(a[2], b[2], multiply_add(a[1], b[1], a[0] * b[0]))


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def scaled(k: float, a: Vector) -> Vector:
    return k * a[0], k * a[1], k * a[2]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def moved(a: Vector, k: float, b: Vector) -> Vector:
    """a + k b"""
    return multiply_add(k, b[0], a[0]), multiply_add(k, b[1], a[1]), multiply_add(k, b[2], a[2])


@kernel
def combined(j: float, a: Vector, k: float, b: Vector) -> Vector:
    """j a + k b"""
    return moved(scaled(j, a), k, b)


@kernel
def unit(a: Vector) -> Vector:
    return scaled(1.0 / norm(a), a)


@kernel
def east_and_north(direction: Vector) -> tuple[Vector, Vector]:
    """The axes of the plane that touches the sky at a unit vector."""
    x, y, z = direction
    x = x + 1e-150  # so that a pole has axes too
    cos_dec = math.sqrt(x * x + y * y)
    cos_ra, sin_ra = x / cos_dec, y / cos_dec
    return (-sin_ra, cos_ra, 0.0 * z), (-z * cos_ra, -z * sin_ra, cos_dec)
