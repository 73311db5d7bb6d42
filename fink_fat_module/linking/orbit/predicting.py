"""Where an orbit will be during a night, and which of the night's alerts lie there."""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, hot_kernel, kernel
from fink_fat_module.compute.lanes import spread, with_lane
from fink_fat_module.compute.matrices import Six, dot_six, whiten
from fink_fat_module.compute.vectors import Vector, dot, east_and_north, load, minus, moved, norm, unit
from fink_fat_module.observed.sky_index import find_near
from fink_fat_module.orbits.constants import GM_SUN
from fink_fat_module.orbits.fitting.observations import direction_of
from fink_fat_module.orbits.fitting.sighting import (
    Sighting,
    angle_gradient,
    bend_share,
    flight_gradient,
    sight,
    sight_in_lanes,
)
from fink_fat_module.orbits.motion.perturbed import gravity
from fink_fat_module.orbits.motion.planets import Planets

from . import constants as c
from .workspace import SearchContext

EARTH_AU_DAY = math.sqrt(GM_SUN)


class Stretch(NamedTuple):
    """Some time, from the end that is farther from an orbit's epoch, where a prediction is least certain."""

    mjd_tt: float
    observer: Vector
    other_mjd_tt: float
    other_observer: Vector
    geocentric_au: float  # how far from those places an observer may be in between


class Parabola(NamedTuple):
    """It follows a body through a night, and costs far less than a prediction for each alert."""

    mjd_tt: float
    position: Vector
    velocity: Vector
    acceleration: Vector


class Prediction(NamedTuple):
    path: Parabola
    distance_au: float
    centre: Vector  # of a circle that holds the path, as any of the night's observers sees it
    radius_rad: float
    east: Vector
    north: Vector
    variances: Vector  # east, north, and their covariance


@hot_kernel
def stretch_of(night: Record, observations: Array, epoch_mjd_tt: float) -> Stretch:
    far, near = observations[night.latest_row], observations[night.earliest_row]
    if far.mjd_tt + near.mjd_tt < 2.0 * epoch_mjd_tt:
        far, near = near, far
    return Stretch(
        far.mjd_tt, load(far.observer), near.mjd_tt, load(near.observer), float(night.geocentric_au)
    )


@hot_kernel
def direction_at(path: Parabola, mjd_tt: float, observer: Vector) -> Vector:
    days = mjd_tt - path.mjd_tt
    mean_velocity = moved(path.velocity, 0.5 * days, path.acceleration)
    return unit(minus(moved(path.position, days, mean_velocity), observer))


@hot_kernel
def _prediction(
    orbit: Record,
    stretch: Stretch,
    sighting: Sighting,
    axes: tuple[Vector, Vector],
    gradients: tuple[Six, Six],
) -> Prediction:
    """The covariance C of the state becomes G C G' on the sky, where G holds the two gradients."""
    to_east, to_north = whiten(orbit.factor, gradients[0]), whiten(orbit.factor, gradients[1])
    variances = dot_six(to_east, to_east), dot_six(to_north, to_north), dot_six(to_east, to_north)
    acceleration = gravity(sighting.position, sighting.flight.end_distance_au)
    path = Parabola(stretch.mjd_tt, sighting.position, sighting.velocity, acceleration)

    start, end = direction_at(path, stretch.other_mjd_tt, stretch.other_observer), sighting.direction
    parallax_rad = 2.0 * stretch.geocentric_au / sighting.distance_au
    radius_rad = (0.5 + c.TURNING) * norm(minus(end, start)) + parallax_rad
    centre = unit(moved(start, 1.0, end))
    return Prediction(path, sighting.distance_au, centre, radius_rad, axes[0], axes[1], variances)


@kernel
def predict(orbit: Record, stretch: Stretch, planets: Planets) -> Prediction:
    """Under all the forces that the orbit feels."""
    sighting = sight(orbit, stretch.mjd_tt, stretch.observer, planets)
    east, north = east_and_north(sighting.direction)
    gradients = angle_gradient(orbit, sighting, east), angle_gradient(orbit, sighting, north)
    return _prediction(orbit, stretch, sighting, (east, north), gradients)


@hot_kernel
def predict_in_lanes(
    orbit: Record, context: SearchContext, slot: int, step: int, n_nights: int
) -> Prediction:
    """By two-body motion, for the nights from a slot on, one in each lane."""
    nights, observations, epoch_mjd_tt = context.sky.nights, context.inputs.observations, orbit.epoch_mjd_tt
    first = stretch_of(nights[slot], observations, epoch_mjd_tt)
    if n_nights == 1 and not orbit.feels_planets:  # plain numbers cost half as much
        return spread(predict(orbit, first, context.inputs.planets))
    stretches = spread(first)
    for k in range(1, n_nights):
        stretches = with_lane(stretches, k, stretch_of(nights[slot + k * step], observations, epoch_mjd_tt))
    sighting = sight_in_lanes(orbit, stretches.mjd_tt, stretches.observer)
    east, north = east_and_north(sighting.direction)
    position, velocity = load(orbit.position), load(orbit.velocity)
    east_gradient = flight_gradient(position, velocity, sighting, east)
    north_gradient = flight_gradient(position, velocity, sighting, north)
    return _prediction(orbit, stretches, sighting, (east, north), (east_gradient, north_gradient))


@hot_kernel
def sigma_rad(prediction: Prediction) -> float:
    """On both axes together."""
    return math.sqrt(prediction.variances[0] + prediction.variances[1])


@hot_kernel
def area_sr(prediction: Prediction) -> float:
    """Of its 1-sigma ellipse."""
    ee, nn, en = prediction.variances
    bend = (ee + nn) * bend_share(ee + nn)
    return math.pi * math.sqrt((ee + bend) * (nn + bend) - en * en)


@hot_kernel
def with_drift(prediction: Prediction, drift_rad: float) -> Prediction:
    """With so much more error along the orbit, which is where the planets move a body most."""
    path, distance_au, centre, radius_rad, east, north, variances = prediction
    per_speed = drift_rad / norm(path.velocity)
    x, y = per_speed * dot(path.velocity, east), per_speed * dot(path.velocity, north)
    return Prediction(
        path, distance_au, centre, radius_rad, east, north, moved(variances, 1.0, (x * x, y * y, x * y))
    )


@kernel
def widest_search_rad(per_sr: float) -> float:
    """Among so many unlinked alerts."""
    affordable_rad = math.sqrt(c.AFFORDABLE_ALERTS / (math.pi * per_sr))
    return min(max(affordable_rad, c.SEARCH_RANGE_RAD[0]), c.SEARCH_RANGE_RAD[1])


class Gate(NamedTuple):
    """How far from a prediction an alert may lie."""

    chi2: float
    doubt: float  # a factor on the prediction's errors
    slack_rad: float  # beyond them
    widest_rad: float  # whatever they are


@hot_kernel
def list_matches(
    prediction: Prediction, gate: Gate, night: Record, context: SearchContext, found: Array
) -> int:
    """Put into `found` the night's alerts within a gate, and return their number.

    If those around the gate fill it, they all stay.
    """
    ee, nn, en = prediction.variances
    ee, nn, en = gate.doubt**2 * ee, gate.doubt**2 * nn, gate.doubt**2 * en
    slack = c.SLACK_RAD**2 + c.TURNING**2 * (ee + nn) + gate.slack_rad**2 / gate.chi2
    fastest_rad_day = (norm(prediction.path.velocity) + EARTH_AU_DAY) / prediction.distance_au
    worst_variance = night.worst_sigma_rad**2 + (fastest_rad_day * night.worst_sigma_time_day) ** 2
    reach_rad = math.sqrt(gate.chi2 * (ee + nn + slack + worst_variance))
    radius_rad = prediction.radius_rad + min(reach_rad, gate.widest_rad + gate.slack_rad)

    n_around, count = find_near(night, context.sky.entries, prediction.centre, radius_rad, found), 0
    if n_around == len(found):
        return n_around
    for k in range(n_around):
        seen = context.inputs.observations[found[k]]
        offset = minus(direction_of(seen), direction_at(prediction.path, seen.mjd_tt, load(seen.observer)))
        x, y = dot(offset, prediction.east), dot(offset, prediction.north)
        own_slack = slack + (fastest_rad_day * seen.sigma_time_day) ** 2
        xx, yy = ee + own_slack + seen.sigma_east_rad**2, nn + own_slack + seen.sigma_north_rad**2
        found[count] = found[k]  # it stays if it is counted
        count += yy * x * x - 2.0 * en * x * y + xx * y * y < gate.chi2 * (xx * yy - en * en)
    return count
