"""Where a gravitational wave or a gamma-ray burst came from, and each alert's credible level in that."""

from __future__ import annotations

import base64
import binascii
import gzip
import io
import json
import math
import os
import re
import warnings
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Union

import numpy as np

from fink_fat_module.alerts.formats.decoding import decode
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError, naming
from fink_fat_module.followup.predicting.sky import directions, separation_arcsec
from fink_fat_module.paths import refuse_uri

SkyMapSource = Union[str, "os.PathLike[str]", Mapping[str, Any], Sequence[float]]

_LARGEST_BYTES = 2**30  # once unpacked: a flat map of 1.7 arcmin pixels and two columns takes 0.75 GiB
_TOO_LARGE = "the map is over the limit of 1 GiB; use its multi-order form"
_FINEST_LEVEL = 29
_USUAL_CONTAINMENT = 0.9
_SUM_TOLERANCE = 0.02
_SKY_DEG2 = 4 * math.pi * math.degrees(1) ** 2
_CIRCLE = re.compile(r"\s*[-+]?[\d.]+(\s*,\s*[-+]?[\d.]+){2,3}\s*")


class Circle(NamedTuple):
    """A round Gaussian, of which the share `containment` lies within the radius."""

    ra_deg: float
    dec_deg: float
    radius_deg: float
    containment: float = _USUAL_CONTAINMENT

    def credible_levels(self, ra_deg: Array, dec_deg: Array) -> Array:
        gap_deg = separation_arcsec(directions(ra_deg, dec_deg), directions(self.ra_deg, self.dec_deg)) / 3600
        return -np.expm1(math.log1p(-self.containment) * (gap_deg / self.radius_deg) ** 2)

    def area_deg2(self, level: float) -> float:
        radius_deg = self.radius_deg * math.sqrt(math.log1p(-level) / math.log1p(-self.containment))
        return _SKY_DEG2 * math.sin(math.radians(min(radius_deg, 180)) / 2) ** 2


class Pixels(NamedTuple):
    """HEALPix pixels of any sizes, each a range of the finest nested ones, in order."""

    starts: Array
    stops: Array
    levels: Array
    is_galactic: bool

    def credible_levels(self, ra_deg: Array, dec_deg: Array) -> Array:
        from astropy import units
        from astropy_healpix import lonlat_to_healpix

        longitude, latitude = ra_deg * units.deg, dec_deg * units.deg
        if self.is_galactic:
            from astropy.coordinates import SkyCoord

            galactic = SkyCoord(longitude, latitude).galactic
            longitude, latitude = galactic.l, galactic.b
        finest = lonlat_to_healpix(longitude, latitude, 2**_FINEST_LEVEL, order="nested")
        pixel = np.searchsorted(self.starts, finest, side="right") - 1
        return np.where((pixel >= 0) & (finest < self.stops[pixel]), self.levels[pixel], 1.0)

    def area_deg2(self, level: float) -> float:
        return (
            _SKY_DEG2
            * float((self.stops - self.starts)[self.levels <= level].sum())
            / (12 * 4**_FINEST_LEVEL)
        )


SkyMap = Union[Circle, Pixels]


def _circle(*values: Any) -> Circle:
    try:
        circle = Circle(*map(float, values))
    except (TypeError, ValueError) as error:
        raise InputError("an error circle is three numbers of degrees: RA, Dec and radius") from error
    if not (0 <= circle.ra_deg <= 360 and abs(circle.dec_deg) <= 90 and 0 < circle.radius_deg <= 180):
        raise InputError(
            "an error circle needs an RA of 0 to 360, a Dec of -90 to 90, and a radius of up to 180"
        )
    if not 0 < circle.containment < 1:
        raise InputError(
            f"the share within an error circle must be between 0 and 1, not {circle.containment:g}"
        )
    return circle


def _pixels(level: Any, nested: Array, probability: Array, is_galactic: bool) -> Pixels:
    if not (np.isfinite(probability).all() and (probability >= 0).all()):
        raise InputError("the map is damaged: some probabilities are negative or not numbers")
    if abs((total := probability.sum()) - 1) > _SUM_TOLERANCE:
        raise InputError(f"the map is damaged or incomplete: its probabilities add up to {total:.3g}, not 1")
    order = np.argsort(starts := nested << 2 * (_FINEST_LEVEL - level), kind="stable")
    stops = ((nested + 1) << 2 * (_FINEST_LEVEL - level))[order]
    if (starts[order][1:] < stops[:-1]).any():
        raise InputError("the map is damaged: some of its pixels overlap")
    # Pixels of equal density share one level.
    _, rank = np.unique(-probability * 4.0**level, return_inverse=True)
    levels = np.minimum(np.cumsum(np.bincount(rank, probability)) / total, 1.0)[rank]
    return Pixels(starts[order], stops, levels[order], is_galactic)


def _from_table(header: Any, columns: dict[str, Array]) -> Pixels:
    from astropy_healpix import HEALPix, uniq_to_level_ipix

    frame, ordering = str(header.get("COORDSYS", "C")).upper(), str(header.get("ORDERING", "")).upper()
    if not (frame.startswith(("C", "Q", "G", "EQ", "ICRS"))):
        raise InputError(f"the map's COORDSYS is {frame!r}; only celestial and galactic ones can be used")
    if "UNIQ" in columns:
        uniq = columns["UNIQ"].astype(np.int64)
        if "PROBDENSITY" not in columns or not ((uniq >= 4) & (uniq < 16 * 4**_FINEST_LEVEL)).all():
            raise InputError("a multi-order map needs a column PROBDENSITY, and valid pixels in UNIQ")
        level, nested = (each.astype(np.int64) for each in uniq_to_level_ipix(uniq))
        return _pixels(level, nested, columns["PROBDENSITY"] * np.pi / (3 * 4.0**level), frame[0] == "G")
    if ordering not in ("NESTED", "NEST", "RING"):
        raise InputError(
            "is not a HEALPix map: it has neither a column UNIQ nor an ORDERING of NESTED or RING"
        )
    pixel = columns.pop("PIXEL", None)
    name = next(
        (name for name in ("PROB", "PROBABILITY", "PROBDENSITY") if name in columns), next(iter(columns))
    )
    values = columns[name].astype(float)
    nside = int(header.get("NSIDE", math.isqrt(len(values) // 12)))
    level = max(nside.bit_length() - 1, 0)
    if nside != 2**level or (pixel is None and len(values) != 12 * nside**2):
        raise InputError(f"the map is damaged: {len(values):,} pixels do not make a HEALPix of NSIDE {nside}")
    values[values < -1e30] = 0.0  # HEALPix's mark for no data
    values *= np.pi / (3 * nside**2) if name == "PROBDENSITY" else 1.0
    rows = np.flatnonzero(values != 0)
    pixel = rows if pixel is None else pixel[rows].astype(np.int64)
    nested = HEALPix(nside).ring_to_nested(pixel) if ordering == "RING" else pixel
    return _pixels(level, nested.astype(np.int64), values[rows], frame[0] == "G")


def _from_fits(content: bytes) -> Pixels:
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(io.BytesIO(content)) as units:
                tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU)]
                if not tables or not len(tables[0].columns):
                    raise InputError("the FITS file holds no table: it is cut short, or is not a HEALPix map")
                header, data = tables[0].header, tables[0].data
                return _from_table(header, {name.upper(): np.ravel(data[name]) for name in data.names})
    except InputError:
        raise
    except Exception as error:  # On damaged bytes, astropy raises whatever it runs into.
        raise InputError(f"truncated or damaged FITS file ({' '.join(str(error).split())[:120]})") from error


def _from_notice(notice: Any) -> SkyMap:
    """A LIGO/Virgo/KAGRA notice, or one in GCN's unified schema."""
    if not isinstance(notice, Mapping):
        raise InputError("is not a notice")
    if str(notice.get("alert_type")).upper() == "RETRACTION":
        raise InputError("the notice is a retraction, which has no sky map")
    event = notice.get("event")
    packed = event.get("skymap") if isinstance(event, Mapping) else notice.get("healpix_file")
    if isinstance(packed, (str, bytes)):
        try:
            return _from_fits(_unpacked(base64.b64decode(packed) if isinstance(packed, str) else packed))
        except (binascii.Error, ValueError) as error:
            raise InputError(f"the notice's sky map is damaged: {error}") from error
    if not {"ra", "dec", "ra_dec_error"} <= set(notice):
        raise InputError("the notice has no event.skymap or healpix_file, and no ra, dec and ra_dec_error")
    radius = notice["ra_dec_error"]
    if isinstance(radius, list):  # an ellipse's two half-axes, and its angle: the circle holds all of it
        radius = radius[0] if radius else None
    return _circle(
        notice["ra"], notice["dec"], radius, notice.get("containment_probability") or _USUAL_CONTAINMENT
    )


def _unpacked(content: bytes) -> bytes:
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_LARGEST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"truncated or damaged gzip file ({error})") from error
    if len(content) > _LARGEST_BYTES:
        raise InputError(_TOO_LARGE)
    return content


def _from_bytes(content: bytes) -> SkyMap:
    if content.startswith(b"SIMPLE"):
        return _from_fits(content)
    if content.startswith(b"Obj\x01"):
        import fastavro

        try:
            notice = next(fastavro.reader(io.BytesIO(content)))
        except Exception as error:  # As astropy does, so does fastavro.
            raise InputError("truncated or damaged Avro notice") from error
        return _from_notice(notice)
    text = decode(content)[0]
    if _CIRCLE.fullmatch(text):
        return _circle(*text.split(","))
    try:
        notice = json.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(
            "is damaged, or is not a sky map: give a HEALPix FITS file, or a notice in JSON or Avro"
        ) from error
    return _from_notice(notice)


def read_sky_map(source: SkyMapSource) -> SkyMap:
    """From a file; a notice as a dictionary; or a circle, as three or four numbers or as text with commas."""
    if isinstance(source, Mapping):
        return _from_notice(source)
    if not isinstance(source, (str, os.PathLike)):
        return _circle(*(source if isinstance(source, (Sequence, np.ndarray)) else ()))
    if _CIRCLE.fullmatch(str(source)):
        return _circle(*str(source).split(","))
    refuse_uri(source)
    with naming(str(source)):
        try:
            with open(Path(source), "rb") as file:
                size = os.fstat(file.fileno()).st_size
                if size > _LARGEST_BYTES:
                    raise InputError(_TOO_LARGE)
                content = file.read(size or _LARGEST_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from error
        return _from_bytes(_unpacked(content))
