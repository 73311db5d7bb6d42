"""Orbits as equinoctial elements with covariances, in which two seasons of one body can be compared.

They are those of Broucke & Cefola (1972, Celestial Mechanics 5, 303), with the mean motion in place of `a`.
Five of the six stay nearly constant, and the last grows in proportion to the first, so that their errors
stay close to Gaussian for years (Milani, La Spina, Sansaturio & Chesley 2000, Icarus 144, 39).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.matrices import (
    Six,
    add_rows,
    dot_six,
    factorise,
    moved_six,
    scaled_six,
    unwhiten,
    whiten,
)
from fink_fat_module.compute.vectors import (
    Vector,
    combined,
    cross,
    dot,
    east_and_north,
    load,
    minus,
    moved,
    norm,
    scaled,
    store,
    unit,
)
from fink_fat_module.orbits.constants import ECLIPTIC_POLE, ECLIPTIC_X, ECLIPTIC_Y, GM_SUN
from fink_fat_module.orbits.motion.kepler import propagate

# The places of the elements: mean motion in rad/day; the pole's two, the eccentricity's two; mean longitude.
MEAN_MOTION, POLE, LONGITUDE = 0, 1, 5
_BENDING_SHARE = 0.02  # of each element's error, which is taken to be independent of the others'
# How far the planets move a belt orbit's elements within a few years; the first as a share of itself.
_PLANETS_SCATTER = np.array([1e-3, 2e-4, 2e-4, 2e-3, 2e-3, 5e-3])
_PLANETS_YEARS = 4.0


class Equinoctial(NamedTuple):
    """Some orbits. An unbound one has NaN."""

    epoch_mjd_tt: Array
    elements: Array
    covariance: Array

    @property
    def sigmas(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


@kernel
def _plane_of(p: float, q: float) -> tuple[Vector, Vector]:
    """The axes from which an orbit's longitudes are measured, in the frame of the equator."""
    x_axis = combined(1.0 - p * p + q * q, ECLIPTIC_X, 2.0 * p * q, ECLIPTIC_Y)
    y_axis = combined(2.0 * p * q, ECLIPTIC_X, 1.0 + p * p - q * q, ECLIPTIC_Y)
    return unit(moved(x_axis, -2.0 * p, ECLIPTIC_POLE)), unit(moved(y_axis, 2.0 * q, ECLIPTIC_POLE))


@kernel
def _elements_of(state: Six) -> Six:
    position, velocity = state[:3], state[3:]
    r, momentum = norm(position), cross(position, velocity)
    per_momentum = 1.0 / (norm(momentum) + dot(momentum, ECLIPTIC_POLE))
    p, q = dot(momentum, ECLIPTIC_X) * per_momentum, -dot(momentum, ECLIPTIC_Y) * per_momentum
    x_axis, y_axis = _plane_of(p, q)
    e_vector = combined(1.0 / GM_SUN, cross(velocity, momentum), -1.0 / r, position)
    h, k = dot(e_vector, y_axis), dot(e_vector, x_axis)
    true_longitude = math.atan2(dot(position, y_axis), dot(position, x_axis))
    inverse_a = 2.0 / r - dot(velocity, velocity) / GM_SUN
    e_cos, e_sin = 1.0 - r * inverse_a, dot(position, velocity) * math.sqrt(inverse_a / GM_SUN)
    true_minus_eccentric = 2.0 * math.atan(e_sin / (1.0 + math.sqrt(1.0 - h * h - k * k) - e_cos))
    mean_motion = inverse_a * math.sqrt(GM_SUN * inverse_a)
    return mean_motion, p, q, h, k, true_longitude - true_minus_eccentric - e_sin


@kernel
def _change_of(elements: Six, state: Six) -> Six:
    """From those elements to the state's, the short way round."""
    mean_motion, p, q, h, k, longitude = moved_six(_elements_of(state), -1.0, elements)
    return mean_motion, p, q, h, k, (longitude + math.pi) % math.tau - math.pi


@kernel
def _six(array: Array) -> Six:
    return array[0], array[1], array[2], array[3], array[4], array[5]


@kernel
def _deviation(orbit: Record, k: int, earlier: Array) -> Six:
    """The `k`-th of six independent errors of the state, of one sigma each. `earlier` keeps them, whitened.

    The first two are those of the distance and the range rate, which hold nearly all of a short arc's.
    """
    sight = unit(minus(load(orbit.position), load(orbit.observer)))
    east, north = east_and_north(sight)
    axis, nothing = (sight, east, north)[k // 2], (0.0, 0.0, 0.0)
    own = whiten(orbit.factor, nothing + axis if k % 2 else axis + nothing)
    for j in range(k):
        own = moved_six(own, -dot_six(own, _six(earlier[j])), _six(earlier[j]))
    own = scaled_six(1.0 / math.sqrt(dot_six(own, own)), own)
    for j in range(6):
        earlier[k, j] = own[j]
    return unwhiten(orbit.factor, own)


@entry_point
def _describe(orbits: Array, all_elements: Array, covariances: Array, scratch: Array) -> None:
    for place, orbit in enumerate(orbits):
        state, covariance = load(orbit.position) + load(orbit.velocity), covariances[place]
        elements = _elements_of(state)
        for k in range(6):
            deviation = _deviation(orbit, k, scratch)
            ahead = _change_of(elements, moved_six(state, 1.0, deviation))
            behind = _change_of(elements, moved_six(state, -1.0, deviation))
            slope, curve = scaled_six(0.5, moved_six(ahead, -1.0, behind)), moved_six(ahead, 1.0, behind)
            add_rows(covariance, slope, curve)
        for i in range(6):
            all_elements[place, i] = elements[i]
            covariance[i, i] *= 1.0 + _BENDING_SHARE**2
            for j in range(i):
                covariance[j, i] = covariance[i, j]


def equinoctial(orbits: Array) -> Equinoctial:
    """Of KEPT_ORBITs. A short arc's region of uncertainty is curved, and its covariance holds that too."""
    elements, covariances = np.empty((len(orbits), 6)), np.zeros((len(orbits), 6, 6))
    _describe(orbits, elements, covariances, np.empty((6, 6)))
    return Equinoctial(orbits["epoch_mjd_tt"], elements, covariances)


def planets_scatter(mean_motion: Array, days: Array) -> Array:
    """The standard deviations by which one body's elements change in that time."""
    scatter = _PLANETS_SCATTER * np.maximum(np.abs(days) / (365.25 * _PLANETS_YEARS), 1.0)[:, None]
    scatter[:, MEAN_MOTION] = _PLANETS_SCATTER[MEAN_MOTION] * mean_motion
    return scatter


@entry_point
def _weigh_offsets(
    covariances: tuple[Array, Array], scatters: Array, days: Array, total: Array, offsets: Array, chi2: Array
) -> None:
    """Replaces each pair's offset by how far our elements move towards theirs."""
    for k in range(len(days)):
        ours, theirs, offset = covariances[0][k], covariances[1][k], offsets[k]
        for i in range(6):
            for j in range(6):
                total[i, j] = theirs[i, j]
        for j in range(6):
            total[LONGITUDE, j] += days[k] * total[MEAN_MOTION, j]
        total[LONGITUDE, LONGITUDE] += days[k] * total[LONGITUDE, MEAN_MOTION]
        for i in range(6):
            total[i, i] += scatters[k, i] ** 2
            for j in range(6):
                total[i, j] += ours[i, j]
        if factorise(total):
            in_sigmas = whiten(total, _six(offset))
            chi2[k], pull = dot_six(in_sigmas, in_sigmas), unwhiten(total, in_sigmas)
            for i in range(6):
                offset[i] = 0.0
                for j in range(6):
                    offset[i] += ours[i, j] * pull[j]


def combine(ours: Equinoctial, theirs: Equinoctial, extra_turns: Array) -> tuple[Array, Array]:
    """For each pair of orbits: the chi-square of their being one, and that orbit's elements at our epoch.

    Between the epochs it makes `extra_turns` more than the likeliest number of revolutions.
    """
    days, offsets = ours.epoch_mjd_tt - theirs.epoch_mjd_tt, theirs.elements - ours.elements
    own_weight, other_weight = (1 / each.covariance[:, MEAN_MOTION, MEAN_MOTION] for each in (ours, theirs))
    ahead_rad = offsets[:, LONGITUDE] + days * theirs.elements[:, MEAN_MOTION]
    lead_rad = offsets[:, MEAN_MOTION] * days * own_weight / (own_weight + other_weight)
    offsets[:, LONGITUDE] = ahead_rad - 2 * np.pi * (
        np.round((ahead_rad - lead_rad) / (2 * np.pi)) + extra_turns
    )
    scatters, chi2 = planets_scatter(ours.elements[:, MEAN_MOTION], days), np.full(len(days), np.inf)
    _weigh_offsets((ours.covariance, theirs.covariance), scatters, days, np.empty((6, 6)), offsets, chi2)
    return chi2, ours.elements + offsets


@entry_point
def move_to(orbits: Array, elements: Array) -> None:
    """Give KEPT_ORBITs those elements, by a flight from perihelion. One that is unbound gets NaN."""
    for place, orbit in enumerate(orbits):
        mean_motion, p, q, h, k, mean_longitude = _six(elements[place])
        (x_axis, y_axis), e, apsis_rad = _plane_of(p, q), math.hypot(h, k), math.atan2(h, k)
        q_au = (GM_SUN / mean_motion**2) ** (1.0 / 3.0) * (1.0 - e)
        position = scaled(q_au / e, combined(k, x_axis, h, y_axis))
        velocity = scaled(math.sqrt(GM_SUN * (1.0 + e) / q_au) / e, combined(-h, x_axis, k, y_axis))
        position, velocity = propagate(position, velocity, (mean_longitude - apsis_rad) / mean_motion)
        store(orbit.position, position)
        store(orbit.velocity, velocity)
