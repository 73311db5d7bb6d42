"""The JSON of the MPC's identifications service: which of the tracklets that it holds are one body.

The format and the limits are the MPC's "Submission Format for Identifications" and "Criteria for Accepting or
Rejecting Identifications".
"""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module import __version__
from fink_fat_module.alerts import tt_mjd_to_utc_jd
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.mpc_names import is_permanent, packed, unpacked
from fink_fat_module.followup.candidates.records import EQUALS, load_designations, load_exports
from fink_fat_module.followup.candidates.short_names import trk_sub
from fink_fat_module.followup.formats.instants import iso_times

from .submission import Note, Submission, checked_people, in_ascii

_FEWEST_NIGHTS, _SHORTEST_ARC_DAYS, _LONGEST_THREE_NIGHTS_DAYS = 3, 3.0, 15.0
_APPARITION_GAP_DAYS = 237
_ELEMENTS = {
    "arg_pericenter": "arg. peric",
    "eccentricity": "e",
    "epoch": "ref_epoch",
    "inclination": "i",
    "lon_asc_node": "long. node",
    "pericenter_distance": "q",
    "pericenter_time": "perihelion_jd_tt",
}
_EXPORTED, _AS_READ, _ASSUMED = "exported", "as read", "assumed"


class _Tracklet(NamedTuple):
    trkSub: str
    site: str
    nid: int
    mjd_tt: float
    utc: str
    n_positions: int
    origin: str  # of its name


def _header(submission: Submission, note: Note) -> dict[str, str]:
    submission = checked_people(submission, note)
    if submission.submitter is None or submission.email is None:
        raise InputError("submitter and email are required for identifications")
    if re.search(r"[][{}]", submission.submitter):
        raise InputError("submitter must have no brackets: the MPC refuses them in identifications")
    comment = f"Linked by fink_fat_module {__version__}. REPLY_EMAIL"  # which asks for word of any failure
    return {"name": in_ascii(submission.submitter, note), "email": submission.email, "comment": comment}


def _named_alerts(alerts: pd.DataFrame, exports: pd.DataFrame) -> pd.DataFrame:
    """Each alert with the `trkSub` or the `designation` under which the MPC holds it, as far as is known."""
    sent = exports.drop_duplicates("candid", keep="last").set_index("candid").reindex(alerts["candid"])
    codes, names = pd.factorize(alerts["objectId"].to_numpy(object))
    # A bare number may be a body's, or any id of the user's, so it is taken for neither.
    designations = [unpacked(name) if len(name) < 12 and packed(name) else "" for name in names]
    provisional = np.array(["" if is_permanent(name) else name for name in designations], object)[codes]
    is_trk_sub = [bool(re.fullmatch(r"[-\w]{1,8}", name, re.A)) for name in names]
    is_as_read = (np.array(is_trk_sub, bool) & (np.array(designations, object) == ""))[codes]
    is_sent = sent["trkSub"].notna().to_numpy()
    orbit_codes, orbit_names = pd.factorize(alerts["ssoCandId"].to_numpy(object))
    assumed = np.array([trk_sub(name) for name in orbit_names], object)[orbit_codes]
    return pd.DataFrame(
        {
            "ssoCandId": orbit_names[orbit_codes],
            **{name: np.asarray(alerts[name]) for name in ("site", "nid", "mjd_tt")},
            "trkSub": np.where(is_sent, sent["trkSub"], np.where(is_as_read, names[codes], assumed)),
            "designation": np.where(is_sent, sent["designation"], provisional),
            "origin": np.where(is_sent, _EXPORTED, np.where(is_as_read, _AS_READ, _ASSUMED)),
        }
    )


def _tracklets(alerts: pd.DataFrame) -> dict[str, list[_Tracklet]]:
    """Of each orbit, in order of time. No report holds a single position unless it was asked to."""
    keys = ["ssoCandId", "trkSub", "site", "nid", "origin"]
    table = alerts.groupby(keys)["mjd_tt"].agg(mjd_tt="min", n_positions="size").reset_index()
    table = table[(table["n_positions"] > 1) | (table["origin"] == _EXPORTED)].sort_values("mjd_tt")
    table = table.assign(utc=iso_times(tt_mjd_to_utc_jd(table["mjd_tt"])))
    tracklets: dict[str, list[_Tracklet]] = {}
    for name, *fields in table[["ssoCandId", *_Tracklet._fields]].itertuples(index=False):
        tracklets.setdefault(name, []).append(_Tracklet(*fields))
    return tracklets


def _refusal(tracklets: list[_Tracklet]) -> str:
    """Why the MPC would refuse a link of tracklets alone before fitting it; empty if it would not."""
    n_nights = len({each.nid for each in tracklets})
    if n_nights < _FEWEST_NIGHTS:
        return "tracklets on fewer than three nights"
    times = np.array([each.mjd_tt for each in tracklets])
    if times[-1] - times[0] < _SHORTEST_ARC_DAYS:
        return "an arc under three days"
    if n_nights == _FEWEST_NIGHTS and times[-1] - times[0] > _LONGEST_THREE_NIGHTS_DAYS:
        return "only three nights in over 15 days"
    apparitions = np.bincount(np.cumsum(np.diff(times, prepend=times[0]) > _APPARITION_GAP_DAYS))
    if len(apparitions) == 2 and apparitions.min() == 1:
        return "one tracklet in one of two apparitions"
    if tracklets[0].n_positions == tracklets[-1].n_positions == 1:
        return "a single position at each end"
    return ""


def _link(orbit: Mapping[str, Any], designations: list[str], tracklets: list[_Tracklet]) -> dict[str, Any]:
    link: dict[str, Any] = {}
    if designations:
        link["designations"] = designations
    if tracklets:
        link["trksubs"] = [[each.trkSub, f"{each.utc}Z", each.site] for each in tracklets]
    elements = {key: float(orbit[column]) for key, column in _ELEMENTS.items()}
    if orbit["status"] == "fitted" and all(map(math.isfinite, elements.values())):
        link["orbit"] = elements
    return link


def identifications(
    catalog: Snapshot, folder: Path | None, submission: Submission, note: Note
) -> tuple[bytes, int]:
    """The file, and how many links it has."""
    header = _header(submission, note)
    used = catalog.alerts[~catalog.alerts["is_outlier"]]
    alerts = _named_alerts(used, load_exports(folder))
    is_designated = alerts["designation"] != ""
    # A recorded designation was given for the tracklets that had been exported by then.
    is_answered = used["candid"].isin(load_designations(folder)["candid"]).to_numpy()
    is_open = ~is_designated & ~(is_answered & (alerts["origin"] == _EXPORTED))
    as_sent = alerts[is_designated].groupby("ssoCandId")["designation"].unique().to_dict()
    by_orbit, links = _tracklets(alerts[is_open]), dict[str, Any]()
    refusals, origins = Counter[str](), Counter[str]()
    for orbit in catalog.orbits.to_dict("records"):
        name, recorded = orbit["ssoCandId"], orbit.get("mpc_designation", "")
        bodies = [*filter(None, recorded.split(EQUALS)), *as_sent.get(name, ())]
        tracklets = by_orbit.get(name, [])
        if recorded:  # What has not been exported yet will be, under the designation.
            tracklets = [each for each in tracklets if each.origin != _ASSUMED]
        elif orbit.get("identity") == "known":
            bodies.append(orbit["designation"])
        # A number and the provisional designation that it replaced are no news to the MPC.
        numbers = [body for body in bodies if is_permanent(unpacked(body))]
        designations = list(dict.fromkeys(filter(None, map(packed, numbers or bodies))))
        if orbit["status"] in ("poor", "failed"):
            refusals["no orbit that fits"] += 1
        elif designations and len(designations) + len(tracklets) < 2:
            refusals["a designation and nothing to add to it"] += 1
        elif not designations and (reason := _refusal(tracklets)):
            refusals[reason] += 1
        else:
            links[f"link_{len(links)}"] = _link(orbit, designations, tracklets)
            origins.update(each.origin for each in tracklets)
    reasons = "; ".join(f"{count:,} with {reason}" for reason, count in refusals.most_common())
    if not links:
        raise InputError(f"there is no link that the MPC would take{f': {reasons}' if reasons else ''}")
    if refusals:
        note(f"left out the candidates that the MPC would refuse as links: {reasons}")
    if origins[_AS_READ]:
        note(f"{origins[_AS_READ]:,} of the tracklets go by the trkSub or objectId that they were read with")
    if origins[_ASSUMED]:
        note(
            f"{origins[_ASSUMED]:,} of the tracklets have no record of an export, and go by the trkSub that "
            "ADES would give them; the MPC must hold them before it can link them"
        )
    return json.dumps({"header": header, "links": links}, indent=1).encode() + b"\n", len(links)
