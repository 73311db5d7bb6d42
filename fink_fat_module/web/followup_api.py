"""Routes for observers: ephemerides, a cone search at a time, and files for the MPC."""

from typing import Literal, Optional

import numpy as np
from fastapi import APIRouter, Response
from pydantic import Field

from fink_fat_module.alerts import get_site
from fink_fat_module.alerts.sites import ZTF_SITE
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.selecting import usual_sites
from fink_fat_module.followup.candidates.short_names import trk_sub
from fink_fat_module.followup.formats.instants import iso_times, parse_jd, time_grid
from fink_fat_module.followup.formats.tabular import SUFFIXES
from fink_fat_module.followup.predicting.approaching import approaches_of, window_of
from fink_fat_module.followup.predicting.ephemerides import positions, within_cone
from fink_fat_module.followup.reports.choosing import from_sites
from fink_fat_module.followup.reports.exporting import IDENTIFICATIONS, MPC_SUFFIXES, encode_candidate
from fink_fat_module.followup.reports.submission import Submission
from fink_fat_module.orbits.constants import MJD_ZERO_JD

from .routing import Arguments, PageArguments, TableArguments, notes_header, page_of, route, table_reply
from .served import Served

router = APIRouter(tags=["Follow-up"])

MOST_TIMES = 10_000
# The cost of a prediction grows with its distance in time from the orbit's epoch.
_FURTHEST_YEARS = 25
OLDEST_DAYS = 1100
TIME = "A UTC date such as 2020-09-30T06:00, or a Julian date"


class EphemerisArguments(TableArguments):
    ssoCandId: str
    start: Optional[str] = Field(None, description=f"{TIME}; by default, now.")
    stop: Optional[str] = Field(None, description="By default, ten steps later.")
    step: str = Field("1d", description="Such as 2h or 10m.")
    site: Optional[str] = Field(None, description="An MPC code; by default, the candidate's own site.")


class ApproachArguments(TableArguments):
    ssoCandId: str
    start: Optional[str] = Field(None, description=f"{TIME}; by default, the candidate's first alert.")
    stop: Optional[str] = Field(None, description="By default, ten years after the start or the last alert.")
    within: float = Field(0.05, gt=0, le=1, description="In au.")


class ConeArguments(PageArguments):
    ra: float = Field(ge=0, le=360, description="Degrees.")
    dec: float = Field(ge=-90, le=90, description="Degrees.")
    radius: float = Field(gt=0, le=648_000, description="Arcseconds.")
    time: str = Field(description=f"{TIME}.")
    site: str = Field(ZTF_SITE, description="An MPC code.")
    max_age_days: float = Field(
        366, gt=0, le=OLDEST_DAYS, description="Only orbits whose epoch is this near the time."
    )


class ExportArguments(Arguments):
    ssoCandId: str
    format: Literal[
        "ades-psv", "ades-xml", "obs80", "mpcorb", "identifications", "parquet", "csv", "votable", "json"
    ]
    table: Literal["orbits", "alerts"] = Field("orbits", description="What the last four formats hold.")
    submitter: Optional[str] = Field(None, description="Required for ADES.")
    telescope: Optional[str] = Field(None, description="For sites but I41 and X05, as in reflector,0.6,CCD.")
    star_catalog: str = Field("UNK", description="The astCat of ADES; by default, ZTF's or Rubin's own.")
    email: Optional[str] = Field(None, description="For 80 columns and identifications.")
    site: Optional[str] = Field(None, description="Only this site's observations.")
    include_single: bool = Field(False, description="Report positions that are alone in their night too.")


def check_near_epoch(days: Array, names: str) -> None:
    if np.abs(days).max() > _FURTHEST_YEARS * 365.25:
        raise InputError(f"{names} must be within {_FURTHEST_YEARS} years of the candidate's last alert")


@route(router, "/api/v1/ephemeris", EphemerisArguments)
def ephemeris(served: Served, arguments: EphemerisArguments) -> Response:
    """A candidate's positions, magnitudes and 1-sigma error ellipses."""
    jd = time_grid(arguments.start, arguments.stop, arguments.step, MOST_TIMES)
    # Not `served.candidate`, which on HBase also works out every residual.
    orbits = served.orbit(arguments.ssoCandId)
    name = orbits["ssoCandId"].iloc[0]
    code = arguments.site or usual_sites(Snapshot("", 0, orbits, served.source.store.alerts(name)))[0]
    site = get_site(code or ZTF_SITE).code  # the original's rows name no site
    check_near_epoch(jd - orbits["ref_epoch"].iloc[0], "start and stop")
    table = positions(orbits, np.zeros(len(jd), int), jd, site)
    table.insert(1, "utc", iso_times(jd))
    return table_reply(table, arguments)


@route(router, "/api/v1/approaches", ApproachArguments)
def approaches(served: Served, arguments: ApproachArguments) -> Response:
    """A candidate's close passes of the Earth, with their chances of an impact."""
    orbits = served.orbit(arguments.ssoCandId)
    days = window_of(orbits, arguments.start, arguments.stop) - (orbits["ref_epoch"].to_numpy() - MJD_ZERO_JD)
    check_near_epoch(days[arguments.start is None :], "start and stop")
    return table_reply(approaches_of(orbits, arguments.start, arguments.stop, arguments.within, 1), arguments)


@route(router, "/api/v1/conesearch", ConeArguments)
def conesearch(served: Served, arguments: ConeArguments) -> Response:
    """The candidates predicted within a cone at a time, nearest first."""
    jd, site, orbits = parse_jd(arguments.time, "time"), get_site(arguments.site).code, served.orbits()
    rows = np.flatnonzero(np.abs(orbits["ref_epoch"].to_numpy() - jd) <= arguments.max_age_days)
    sky = positions(orbits, rows, np.full(len(rows), jd), site)
    inside = within_cone(sky, arguments.ra, arguments.dec, arguments.radius)
    page, headers = page_of(inside, arguments.offset, arguments.limit)
    return table_reply(page, arguments, headers)


@route(router, "/api/v1/export", ExportArguments)
def export(served: Served, arguments: ExportArguments) -> Response:
    """One candidate as a file to download. Nothing is sent to the MPC, and nothing is recorded.

    The header X-Notes is a JSON list of what was left out or assumed.
    """
    candidate, format, notes = served.candidate(arguments.ssoCandId), arguments.format, list[str]()
    if arguments.site is not None:
        if format == IDENTIFICATIONS:
            raise InputError("site: an identification links a whole orbit")
        candidate = from_sites(candidate, [arguments.site])
    submission = Submission(
        arguments.submitter, (), arguments.telescope, arguments.star_catalog, (), arguments.email
    )
    content = encode_candidate(
        candidate, served.folder, format, arguments.table, submission, arguments.include_single, notes.append
    )
    if not content:
        raise InputError(f"format: {format} holds nothing of this candidate: {'; '.join(notes)}")
    suffix = next((end for end, each in {**MPC_SUFFIXES, **SUFFIXES}.items() if each == format), ".json")
    filename = trk_sub(candidate.orbits["ssoCandId"].iloc[0]) + suffix  # safe in a header, whatever the name
    headers = {"Content-Disposition": f'attachment; filename="{filename}"', **notes_header(notes)}
    return Response(content, media_type="application/octet-stream", headers=headers)
