"""The portal's pages, and the data behind their plots. These routes are no part of the API."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd
import plotly
from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from fink_fat_module.alerts import tt_mjd_to_utc_jd
from fink_fat_module.alerts.sites import ZTF_SITE
from fink_fat_module.followup.candidates.selecting import usual_sites
from fink_fat_module.followup.candidates.short_names import trk_sub
from fink_fat_module.followup.formats.instants import date_of, iso_times, now_jd
from fink_fat_module.followup.formats.tabular import json_records, json_values
from fink_fat_module.orbits.constants import MJD_ZERO_JD
from fink_fat_module.orbits.motion.observers import observer_states

from .diagram import diagram_of
from .encounter import encounter_of
from .evidence import reasons_of
from .routing import Arguments, route
from .search_api import Filters, activity, filtered
from .served import Served
from .survey_pages import pages_of
from .tonight_api import tonight_at

router = APIRouter(include_in_schema=False)

STATIC = Path(__file__).parent / "static"
_PLOTLY_JS = Path(plotly.__file__).parent / "package_data" / "plotly.min.js"
# Were any text to escape into a page, it still could not run or call home. Plotly sets styles inline.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"
_PAGE_HEADERS = {"Content-Security-Policy": _POLICY}
_FRESH_DAYS = 90


class SiteArguments(Arguments):
    site: str = ZTF_SITE


class CandidateArguments(Arguments):
    ssoCandId: str


@router.get("/")
def overview_page() -> Response:
    return FileResponse(STATIC / "overview.html", headers=_PAGE_HEADERS)


@router.get("/candidate")
def candidate_page() -> Response:
    return FileResponse(STATIC / "candidate.html", headers=_PAGE_HEADERS)


@router.get("/tonight")
def tonight_page() -> Response:
    return FileResponse(STATIC / "tonight.html", headers=_PAGE_HEADERS)


@router.get("/moving")
def moving_page() -> Response:
    return FileResponse(STATIC / "moving.html", headers=_PAGE_HEADERS)


@router.get("/plotly.js")
def plotting_library() -> Response:
    return FileResponse(_PLOTLY_JS, headers={"Cache-Control": "max-age=86400"})


def _reply(content: object) -> Response:
    """A pandas column anywhere in `content` becomes a list."""
    return Response(
        json.dumps(content, default=json_values, separators=(",", ":")), media_type="application/json"
    )


def _last_places(orbits: pd.DataFrame) -> dict[str, pd.Series]:
    """Where each candidate was at its last alert, as well as a map of the whole sky can show."""
    earth = observer_states("500", np.round(orbits["ref_epoch"].to_numpy() - MJD_ZERO_JD, 2))[0]
    x, y, z = (orbits[["x", "y", "z"]].to_numpy() - earth).T
    angles = {"ra": np.degrees(np.arctan2(y, x)) % 360, "dec": np.degrees(np.arctan2(z, np.hypot(x, y)))}
    return {name: pd.Series(values).round(2) for name, values in angles.items()}


def _counts(orbits: pd.DataFrame, name: str) -> dict[str, int]:
    counts = orbits[name].value_counts() if name in orbits else {}
    return {value: int(count) for value, count in counts.items() if value}


@route(router, "/portal/summary", Arguments)
def summary(served: Served, arguments: Arguments) -> Response:
    orbits = served.orbits()
    return _reply(
        {
            "n_orbits": len(orbits),
            "n_alerts": int(orbits["n_alerts"].clip(lower=0).sum()),
            "classes": _counts(orbits, "orbit_class"),
            "identities": _counts(orbits, "identity"),
            "nights": json_records(activity(served)),
        }
    )


@route(router, "/portal/night", SiteArguments)
def night(served: Served, arguments: SiteArguments) -> Response:
    """The night on which the page opens: tonight, unless the data ended long ago."""
    last_jd = np.fmax(served.orbits()["ref_epoch"].max(), served.tracklets.table()["jd"].max())
    if now_jd() - last_jd > _FRESH_DAYS:
        return _reply({"night": date_of(last_jd + 1 - MJD_ZERO_JD).isoformat(), "is_tonight": False})
    return _reply({"night": tonight_at(arguments.site).isoformat(), "is_tonight": True})


@route(router, "/portal/points", Filters)
def points(served: Served, arguments: Filters) -> Response:
    orbits = served.orbits()
    orbits = orbits[filtered(served, orbits, arguments)]
    elements = {name: orbits[name].round(decimals) for name, decimals in (("a", 4), ("e", 4), ("i", 2))}
    return _reply({"name": orbits["ssoCandId"], **elements, **_last_places(orbits)})


@route(router, "/portal/candidate", CandidateArguments)
def candidate(served: Served, arguments: CandidateArguments) -> Response:
    found = served.candidate(arguments.ssoCandId)
    orbit = found.orbits.iloc[0]
    # JavaScript's numbers cannot hold 19 digits.
    alerts = json_records(
        found.alerts.astype({"candid": str}).assign(utc=iso_times(tt_mjd_to_utc_jd(found.alerts["mjd_tt"])))
    )
    return _reply(
        {
            "orbit": json_records(found.orbits)[0],
            "trkSub": trk_sub(orbit["ssoCandId"]),
            "site": usual_sites(found)[0],
            "alerts": [{**alert, "pages": pages_of(alert)} for alert in alerts],
            "reasons": [reason._asdict() for reason in reasons_of(found.orbits, found.alerts)],
            "diagram": diagram_of(orbit),
            **encounter_of(found.orbits),
        }
    )
