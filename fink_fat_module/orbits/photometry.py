"""Magnitudes in the IAU H, G system (Bowell et al. 1989), with the usual G = 0.15."""

from __future__ import annotations

from typing import Any

import numpy as np

from fink_fat_module.alerts import BANDS
from fink_fat_module.compute.compiled import Array, kernel
from fink_fat_module.compute.vectors import Vector, dot, minus, norm

_SLOPE_G = 0.15
# V minus the band's magnitude for an asteroid of average colour, as the MPC converts them.
_TO_V = {
    **{"u": -2.5, "g": -0.35, "r": 0.14, "i": 0.32, "z": 0.26, "y": 0.32, "w": -0.13},
    **{"B": -0.8, "R": 0.4, "I": 0.8, "G": 0.28, "o": 0.33, "c": -0.05},
}
V_MINUS_BAND = np.array([_TO_V.get(band, 0.0) for band in BANDS])


def v_magnitudes(magnitudes: Array, fid: Array) -> Array:
    return magnitudes + V_MINUS_BAND[fid]


@kernel
def v_minus_h(sun_distance_au: Any, distance_au: Any, cos_phase: Any) -> Any:
    """How much fainter than its absolute magnitude a body looks."""
    cos_phase = np.minimum(np.maximum(cos_phase, -0.99), 1.0)
    tan_half_phase = np.sqrt((1 - cos_phase) / (1 + cos_phase))
    phase_function = (1 - _SLOPE_G) * np.exp(-3.33 * tan_half_phase**0.63)
    phase_function += _SLOPE_G * np.exp(-1.87 * tan_half_phase**1.22)
    return 5 * np.log10(sun_distance_au * distance_au) - 2.5 * np.log10(phase_function)


@kernel
def v_minus_h_at(position: Vector, observer: Vector) -> float:
    offset = minus(position, observer)
    sun_distance_au, distance_au = norm(position), norm(offset)
    return v_minus_h(sun_distance_au, distance_au, dot(position, offset) / (sun_distance_au * distance_au))
