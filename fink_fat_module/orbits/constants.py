"""Physical constants, in au, days and radians (IAU 2012 and DE440)."""

import math

AU_KM = 149_597_870.7
SECOND_DAY = 1 / 86_400
GM_SUN = 2.959122082841196e-4  # au^3 / day^2
LIGHT_AU_DAY = 299_792.458 / SECOND_DAY / AU_KM
EARTH_RADIUS_AU = 6378.137 / AU_KM
EARTH_SPIN_RAD_DAY = 2 * math.pi * 1.00273781191135448

DEGREE = math.pi / 180
ARCSEC = DEGREE / 3600
MJD_ZERO_JD = 2_400_000.5

OBLIQUITY_RAD = 84_381.448 * ARCSEC  # of the J2000 ecliptic, as Horizons and the MPC define it
ECLIPTIC_X = (1.0, 0.0, 0.0)
ECLIPTIC_Y = (0.0, math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD))
ECLIPTIC_POLE = (0.0, -math.sin(OBLIQUITY_RAD), math.cos(OBLIQUITY_RAD))
