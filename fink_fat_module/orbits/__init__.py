"""Observers, propagation, fitting, elements and prediction. Internal: no I/O happens here.

Kernels work in one convention: heliocentric ICRF (equatorial) axes, au, days, radians, and
modified Julian dates in TT. TT stands in for TDB, from which it differs by under 2 ms.
"""
