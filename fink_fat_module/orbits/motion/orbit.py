"""An orbit as kernels hold it: a state at an epoch, how well it is known, and what moves it."""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.compute.vectors import Vector, dot, load, minus, moved, norm, store
from fink_fat_module.orbits.constants import ARCSEC

from .kepler import propagate
from .perturbed import PATH, advance, disturbance, start_path
from .planets import EARTH, GM, Planets, geocentric

NO_HOST = 0  # Mercury's place among the planets: it has no moons
_STATE = [
    ("epoch_mjd_tt", "f8"),
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("observer", "f8", 3),  # at the epoch, which is always the time of an observation
    ("factor", "f8", (6, 6)),  # Cholesky factor of the inverse covariance of position and velocity
    ("chi2", "f8"),  # of the observations alone
    ("cost", "f8"),  # what a fit lowers: chi2 with crowded nights weighed down, plus the prior's share
    ("feels_planets", "?"),
    ("host", "i4"),  # the planet of which the body is taken to be a moon
    ("force_law", "i4"),  # of a push that is not gravity's; 0 for none
    ("n_fitted", "i4"),  # how many observations `chi2` and `factor` hold
    ("nongrav", "f8", 2),  # its A1 and A2, in au/day^2
]
KEPT_ORBIT = np.dtype(_STATE, align=True)
# One that is worked on also has scratch space: where the integration with the planets has got to.
ORBIT = np.dtype([*_STATE, ("path", PATH)], align=True)

# A two-body fit absorbs nearly all of a bend this small, in its distance and speed.
_HARMLESS_BEND_RAD = 1.0 * ARCSEC
_SURELY_HARMLESS_DAYS = 0.5
# But a longer arc then misses its other seasons: ZTF's by 2 sigma from 45 days, and by 6 from 90.
_SURELY_HARMFUL_DAYS = 40.0
CLOSE_AU = 0.05  # within it, the Earth may bend a path within one night
HILL_RADIUS_AU = 0.01  # the Earth's
_FASTEST_AU_DAY = 0.02


@kernel
def distance_of(orbit: Record) -> float:
    """From the observer, at the epoch."""
    return norm(minus(load(orbit.position), load(orbit.observer)))


@kernel
def start_own_path(orbit: Record) -> None:
    start_path(orbit.path, orbit.epoch_mjd_tt, load(orbit.position), load(orbit.velocity))
    orbit.path.force_law = orbit.force_law
    orbit.path.nongrav[0], orbit.path.nongrav[1] = orbit.nongrav[0], orbit.nongrav[1]


@kernel
def follow_to(orbit: Record, mjd_tt: float, planets: Planets) -> None:
    """Bring its path to a time: from where it has got to, or from the epoch if that is nearer."""
    if abs(mjd_tt - orbit.epoch_mjd_tt) < abs(mjd_tt - orbit.path.mjd_tt):
        stride = orbit.path.stride
        start_own_path(orbit)
        orbit.path.stride = stride
    advance(orbit.path, mjd_tt, planets)


@kernel
def reset_forces(orbit: Record, feels_planets: bool, host: int) -> None:
    """For a new first orbit."""
    orbit.feels_planets, orbit.host, orbit.force_law = feels_planets, host, 0
    orbit.nongrav[0] = orbit.nongrav[1] = 0.0


@kernel
def rewind(orbit: Record) -> None:
    """To be called whenever the state or `feels_planets` has changed."""
    if orbit.feels_planets:
        start_own_path(orbit)
    else:
        orbit.path.stride = math.inf  # there is no path to go on from


@kernel
def _passes_the_earth(orbit: Record, days: float, planets: Planets) -> bool:
    """Whether the Earth bends the path, on a straight flight of that many days either way."""
    offset, motion = geocentric(load(orbit.position), load(orbit.velocity), orbit.epoch_mjd_tt, planets)
    nearest_au = norm(
        moved(offset, min(max(-dot(offset, motion) / dot(motion, motion), -days), days), motion)
    )
    passing_days = min(days, 4.0 * nearest_au / norm(motion))
    return (
        GM[EARTH] * passing_days * days / 8.0 > 0.1 * _HARMLESS_BEND_RAD * nearest_au**3
        and nearest_au < CLOSE_AU
    )


@kernel
def bend_rad(orbit: Record, days: float, planets: Planets) -> float:
    """How far the planets bend an arc this long from a two-body one, as the observer sees it."""
    acceleration = disturbance(orbit.epoch_mjd_tt, load(orbit.position), load(orbit.velocity), planets)[0]
    return norm(acceleration) * days * days / (8.0 * distance_of(orbit))


@kernel
def needs_planets(orbit: Record, days: float, planets: Planets) -> bool:
    """Whether two-body motion is too rough for an arc this long around the orbit's epoch."""
    if orbit.host != NO_HOST or orbit.force_law:
        return True
    if distance_of(orbit) < CLOSE_AU + _FASTEST_AU_DAY * days and _passes_the_earth(orbit, days, planets):
        return True
    if not _SURELY_HARMLESS_DAYS < days < _SURELY_HARMFUL_DAYS:
        return days > _SURELY_HARMLESS_DAYS
    return bend_rad(orbit, days, planets) > _HARMLESS_BEND_RAD


@kernel
def place(orbit: Record, seen: Record, position: Vector, velocity: Vector) -> None:
    """Give the orbit this state at the time of an observation. Its factor is then out of date."""
    orbit.epoch_mjd_tt = seen.mjd_tt
    store(orbit.observer, load(seen.observer))
    store(orbit.position, position)
    store(orbit.velocity, velocity)
    rewind(orbit)


@kernel
def move_to_time(orbit: Record, mjd_tt: float, planets: Planets) -> None:
    """Its factor and its observer are then out of date."""
    if orbit.feels_planets:
        rewind(orbit)
        advance(orbit.path, mjd_tt, planets)
        position, velocity = load(orbit.path.position), load(orbit.path.velocity)
    else:
        position, velocity = propagate(
            load(orbit.position), load(orbit.velocity), mjd_tt - orbit.epoch_mjd_tt
        )
    orbit.epoch_mjd_tt = mjd_tt
    store(orbit.position, position)
    store(orbit.velocity, velocity)
    rewind(orbit)


@kernel
def move_epoch(orbit: Record, seen: Record, planets: Planets) -> None:
    move_to_time(orbit, seen.mjd_tt, planets)
    store(orbit.observer, load(seen.observer))


@kernel
def scale_factor(orbit: Record, ratio: float) -> None:
    """Divide all the orbit's standard deviations by `ratio`."""
    for i in range(6):
        for j in range(6):
            orbit.factor[i, j] *= ratio


@kernel
def unfactorise(orbit: Record) -> None:
    """Replace the factor L by the lower half of the normal matrix, L L'."""
    for i in range(5, -1, -1):
        for j in range(i, -1, -1):
            entry = 0.0
            for k in range(j + 1):
                entry += orbit.factor[i, k] * orbit.factor[j, k]
            orbit.factor[i, j] = entry


@kernel
def keep_orbit(target: Record, source: Record) -> None:
    """Copy all that a KEPT_ORBIT has."""
    target.epoch_mjd_tt, target.chi2, target.cost = source.epoch_mjd_tt, source.chi2, source.cost
    target.feels_planets, target.host, target.n_fitted = source.feels_planets, source.host, source.n_fitted
    target.force_law, target.nongrav[0], target.nongrav[1] = (
        source.force_law,
        source.nongrav[0],
        source.nongrav[1],
    )
    store(target.position, load(source.position))
    store(target.velocity, load(source.velocity))
    store(target.observer, load(source.observer))
    for i in range(6):
        for j in range(6):
            target.factor[i, j] = source.factor[i, j]


@kernel
def copy_orbit(target: Record, source: Record) -> None:
    keep_orbit(target, source)
    rewind(target)
