"""Routes for the night at hand: what to observe, and where to point."""

import datetime
from typing import Optional

import numpy as np
import pandas as pd
from fastapi import APIRouter, Response
from pydantic import Field

from fink_fat_module.alerts import get_site, night_date
from fink_fat_module.alerts.sites import ZTF_SITE
from fink_fat_module.alerts.times import checked_night, nights_at
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.short_names import trk_sub
from fink_fat_module.followup.formats.instants import now_jd, parse_jd
from fink_fat_module.followup.predicting.finder import TRACK_DAYS, chart, orbit_chart
from fink_fat_module.followup.predicting.planning import Conditions, plan
from fink_fat_module.followup.predicting.visibility import midnight_jd
from fink_fat_module.tonight import clouds
from fink_fat_module.tonight.following import plan_tracklets

from .followup_api import OLDEST_DAYS, TIME, check_near_epoch
from .freshness import AGE, MOST_CLOUDS, TRACKLET_DAYS, fresh_tracklets, recent_orbits
from .routing import PageArguments, TableArguments, paged_reply, route, table_reply
from .served import Served, UnknownCandidateError

router = APIRouter(tags=["Tonight"])

# An orbit that will be this uncertain by the next dark time could be taken for a neighbour's.
_NEEDY_ARCSEC = 5.0
_LEAST_CHANCE_IN_FIELD, _LIKELY = 0.01, 0.5

# A tracklet that is far and much too faint is dropped before its cloud is made.
_STEADY_BEYOND_AU, _MOST_BRIGHTENING_MAG = 0.1, 1.0
_LIMITS = {"min_altitude_deg": 30.0, "max_sun_altitude_deg": -18.0, "min_moon_separation_deg": 30.0}


class TonightArguments(PageArguments):
    site: str = Field(ZTF_SITE, description="An MPC code.")
    night: Optional[str] = Field(
        None, description="The date of its morning; by default, tonight at the site."
    )
    limiting_mag: float = Field(21.5, ge=-30, le=50, description="In V.")
    field: float = Field(10, ge=0.01, le=3600, description="The side of a square field, in arcminutes.")


class FollowupArguments(TonightArguments):
    max_age_days: float = Field(90, gt=0, le=OLDEST_DAYS, description=AGE)


class FinderArguments(TableArguments):
    ssoCandId: Optional[str] = Field(None, description="An orbit; or give tracklet.")
    tracklet: Optional[str] = None
    field: float = Field(10, ge=0.01, le=3600, description="For a tracklet: its side in arcminutes.")
    time: str = Field(description=f"{TIME}.")
    site: str = Field(ZTF_SITE, description="An MPC code.")


def tonight_at(site: str) -> datetime.date:
    """The date of the morning. The night changes at the site's noon."""
    return night_date(nights_at(np.array([now_jd()]), np.array([get_site(site).longitude_deg]))[0])


def _night(arguments: TonightArguments) -> datetime.date:
    return tonight_at(arguments.site) if arguments.night is None else checked_night(arguments.night)


def _needy_orbits(
    orbits: pd.DataFrame, arguments: FollowupArguments, night: datetime.date
) -> tuple[pd.DataFrame, list[str]]:
    notes: list[str] = []
    orbits = recent_orbits(
        orbits, midnight_jd(get_site(arguments.site), night), arguments.max_age_days, notes
    )
    targets = plan(
        Snapshot("", 0, orbits, pd.DataFrame()),
        site=arguments.site,
        night=night,
        limiting_mag=arguments.limiting_mag,
        field_arcmin=arguments.field,
    )
    is_needy = targets["sigma_later_arcsec"] > _NEEDY_ARCSEC
    is_lost = targets["chance_in_field"] < _LEAST_CHANCE_IN_FIELD
    if n_lost := (is_needy & is_lost).sum():
        notes.append(f"Left out: {n_lost:,} of the orbits, too uncertain to be found in one field.")
    targets = targets[is_needy & ~is_lost]
    return targets.iloc[np.argsort(~(targets["neo_probability"].to_numpy() >= _LIKELY), kind="stable")], notes


@route(router, "/api/v1/followup", FollowupArguments)
def followup(served: Served, arguments: FollowupArguments) -> Response:
    """The orbits that need an observation and that a site can observe on a night.

    Near-Earth ones come first, and otherwise the most useful.
    """
    night = _night(arguments)
    question = night, arguments.site, arguments.limiting_mag, arguments.field, arguments.max_age_days
    targets, notes = served.planned.get(
        served.orbits(), question, lambda each: _needy_orbits(each, arguments, night)
    )
    return paged_reply(targets, notes, arguments)


def _observable_tracklets(
    tracklets: pd.DataFrame, arguments: TonightArguments, night: datetime.date
) -> tuple[pd.DataFrame, list[str]]:
    notes: list[str] = []
    table = fresh_tracklets(tracklets, midnight_jd(get_site(arguments.site), night), notes)
    if n_known := (table["known_as"] != "").sum():
        notes.append(f"Left out: {n_known:,} of the tracklets, which the survey knows.")
    table = table[table["known_as"] == ""]
    is_far = table["distance_au"] > _STEADY_BEYOND_AU
    table = table[~(is_far & (table["mag"] > arguments.limiting_mag + _MOST_BRIGHTENING_MAG))]
    if len(table) > MOST_CLOUDS:
        notes.append(f"Only the {MOST_CLOUDS} most urgent of {len(table):,} tracklets were checked.")
        table = table.nlargest(MOST_CLOUDS, "priority")
    conditions = Conditions(arguments.site, night, arguments.limiting_mag, arguments.field, **_LIMITS)
    targets = plan_tracklets(table, conditions, include_known=False)
    measured = table.set_index("tracklet").reindex(targets["tracklet"])
    return targets.assign(
        trkSub=np.array([*map(trk_sub, targets["tracklet"])], object),
        **{name: measured[name].to_numpy() for name in ("n_alerts", "arc_minutes", "notable")},
    ), notes


@route(router, "/api/v1/tracklets", TonightArguments)
def tracklets(served: Served, arguments: TonightArguments) -> Response:
    """The tracklets that a site can observe on a night, the most urgent first, each with its best field."""
    night, source = _night(arguments), served.tracklets
    question = night, arguments.site, arguments.limiting_mag, arguments.field
    targets, notes = source.planned.get(
        source.table(), question, lambda each: _observable_tracklets(each, arguments, night)
    )
    absent = ["No tracklets are served: start the server with --tracklets."] * (source.path is None)
    return paged_reply(targets, [*absent, *notes], arguments)


def _tracklet_chart(
    tracklets: pd.DataFrame, name: str, jd: float, site: str, field_arcmin: float
) -> pd.DataFrame:
    if not len(named := tracklets[tracklets["tracklet"] == name]):
        raise UnknownCandidateError(name, "tracklet: there is no")
    if not len(table := fresh_tracklets(named, jd, [], TRACKLET_DAYS + 0.5)):
        raise InputError(f"tracklet: {name[:60]!r} cannot be followed to that time")
    track = clouds.positions(table, np.zeros(len(TRACK_DAYS), int), jd + TRACK_DAYS, site, field_arcmin)
    now, cloud = track.iloc[len(track) // 2], clouds.points(table, np.zeros(1, int), np.array([jd]), site)
    if np.isnan(now["field_ra"]):
        raise InputError(f"tracklet: {name[:60]!r} has hit the Earth by that time")
    return chart(
        (now["field_ra"], now["field_dec"]), jd, (cloud["ra"].to_numpy(), cloud["dec"].to_numpy()), track
    )


@route(router, "/api/v1/finder", FinderArguments)
def finder(served: Served, arguments: FinderArguments) -> Response:
    """The points of a finder chart: the centre of the best field, the cloud of positions, and the track."""
    jd, site = parse_jd(arguments.time, "time"), get_site(arguments.site).code
    if arguments.tracklet is not None and arguments.ssoCandId is None:
        points = _tracklet_chart(served.tracklets.table(), arguments.tracklet, jd, site, arguments.field)
    elif arguments.ssoCandId is not None and arguments.tracklet is None:
        orbit = served.orbit(arguments.ssoCandId)
        check_near_epoch(jd - orbit["ref_epoch"].to_numpy(), "time")
        points = orbit_chart(orbit, jd, site)
    else:
        raise InputError("ssoCandId: give either it or tracklet")
    return table_reply(points, arguments)
