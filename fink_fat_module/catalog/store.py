"""What a catalog shows to the outside: a snapshot, its published columns, and the queries on them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Optional, Protocol

import numpy as np
import pandas as pd

from fink_fat_module.alerts.table import OBSERVER_COLUMNS
from fink_fat_module.errors import InputError

from .notebook import headline, summary_html
from .provisional_names import candids_in, holders_of, is_provisional

__all__ = ["CatalogStore", "Snapshot", "SnapshotStore"]

# Columns are listed with the names of their types in the broker's schema rows.
_ELEMENTS = ("a", "e", "i", "long_node", "arg_peric", "mean_anomaly")
BROKER_ORBIT_COLUMNS = {
    "ssoCandId": "string",
    "ref_epoch": "double",
    **dict.fromkeys(_ELEMENTS, "double"),
    **{f"rms_{element}": "double" for element in _ELEMENTS},
    "chi_reduced": "double",
}
BROKER_ALERT_COLUMNS = {
    "ssoCandId": "string",
    "candid": "long",
    "objectId": "string",
    **dict.fromkeys(("jd", "ra", "dec", "magpsf", "sigmapsf"), "double"),
    "fid": "long",
    "nid": "long",
    "assoc_tag": "string",
}
PHOTOMETRIC_BANDS = "ugrizy"
COLOURS = tuple(f"{blue}_minus_{red}" for blue, red in zip(PHOTOMETRIC_BANDS, PHOTOMETRIC_BANDS[1:]))
PHOTOMETRIC_VALUES = (*(f"H_{band}" for band in PHOTOMETRIC_BANDS), *COLOURS, "G12")
PHOTOMETRY_COLUMNS = {
    **{prefix + name: "double" for name in PHOTOMETRIC_VALUES for prefix in ("", "rms_")},
    "flare_mag": "double",
    "is_possible_comet": "integer",
}
# No added column is a `long`: Fink's API fails on one that some rows lack, as the original's rows do.
ORBIT_COLUMNS = {
    **BROKER_ORBIT_COLUMNS,
    "n_alerts": "integer",
    "n_nights": "integer",
    "arc_days": "double",
    "H": "double",
    "status": "string",
    "q": "double",
    "orbit_class": "string",
    "neo_probability": "double",
    "moon_of": "string",
    "moid_au": "double",
    "is_pha": "integer",
    **dict.fromkeys(("approach_jd", "approach_km", "impact_probability"), "double"),
    **{name: PHOTOMETRY_COLUMNS[name] for name in ("g_minus_r", "rms_g_minus_r", "is_possible_comet")},
}
_STATE = ("x", "y", "z", "vx", "vy", "vz")
#: What queries give: those, and what predictions need, which Fink's API and the livestream leave out.
FULL_ORBIT_COLUMNS = {
    **ORBIT_COLUMNS,
    **dict.fromkeys(("log_odds", "residual_arcsec", "perihelion_jd_tt"), "double"),
    "with_planets": "boolean",
    "nongrav_law": "string",
    **dict.fromkeys(("A1", "A2", "rms_A1", "rms_A2"), "double"),
    **{prefix + element: "double" for prefix in ("moon_", "moon_rms_") for element in _ELEMENTS},
    **PHOTOMETRY_COLUMNS,
    **dict.fromkeys(_STATE, "double"),
    **{
        f"cov_{a}_{b}": "double" for a, b in itertools.combinations_with_replacement((*_STATE, "A1", "A2"), 2)
    },
    **dict.fromkeys(("rival_probability", "rival_q", "rival_e", "rival_i"), "double"),
}
# Residuals are left out: each refit changes them, and would rewrite every alert of the orbit.
ALERT_COLUMNS = {**BROKER_ALERT_COLUMNS, "site": "string"}
#: What queries give: those, and where a spacecraft or a roving observer was.
FULL_ALERT_COLUMNS = {**ALERT_COLUMNS, **dict.fromkeys(OBSERVER_COLUMNS, "double")}

# HBase cells have no null, so each type has a value that stands for one. For text it is "".
_BLANKS = {"double": np.float64(np.nan), "boolean": np.False_, "long": np.int64(-1), "integer": np.int64(-1)}

PUBLISHED_NAMES = {
    prefix + name: prefix + name.replace(".", "").replace(" ", "_")
    for name in ("long. node", "arg. peric", "mean anomaly")
    for prefix in ("", "rms_", "moon_", "moon_rms_")
}


ProvisionalReader = Callable[[Optional[Collection[str]]], "Snapshot"]


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """A catalog folder as of one commit.

    Ask its methods rather than its tables where they will do: those of a paged catalog read no more than
    they must.
    """

    #: Random, and fixed when the folder is created.
    catalog_id: str
    #: Grows with each commit of the folder.
    revision: int
    #: orbital.parquet
    orbits: pd.DataFrame
    #: trajectory_orb.parquet
    alerts: pd.DataFrame
    #: Each retired name, and the name that it merged into.
    aliases: Mapping[str, str] = field(default_factory=dict)
    #: What `provisional_tracks` calls; None if there are none beside `orbits`.
    read_provisional: ProvisionalReader | None = field(default=None)

    #: Whether its provisional tracks come ready fitted.
    stores_provisional: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"<Catalog: {headline(len(self.names()), self.revision)}>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return summary_html(self.orbits, self.provisional if self.stores_provisional else None, self.revision)

    def names(self) -> list[str]:
        """Those of its orbits, in any order."""
        return self.orbits["ssoCandId"].tolist()

    @property
    def provisional(self) -> pd.DataFrame:
        """provisional.parquet. A paged catalog fits them when this is first asked for."""
        return self.provisional_tracks().orbits

    def provisional_tracks(self, names: Collection[str] | None = None) -> Snapshot:
        """As a catalog of their own: all, or at least those that some provisional names may lead to."""
        if self.read_provisional:
            return self.read_provisional(names)
        none = self.orbits.iloc[:0].assign(real_probability=np.empty(0))
        return Snapshot(self.catalog_id, self.revision, none, self.linked_alerts_of([]))

    def with_provisional(
        self, names: Collection[str] | None = None, least_probability: float = 0.0
    ) -> Snapshot:
        """With provisional tracks among its orbits: those of some present names, or all so likely."""
        tracks = self.provisional_tracks(None if names is None else [*filter(is_provisional, names)])
        orbits = tracks.orbits[tracks.orbits["real_probability"] >= least_probability]
        if names is not None:
            orbits = orbits[orbits["ssoCandId"].isin(names)]
        if not len(orbits):
            return self
        alerts = tracks.linked_alerts_of(orbits["ssoCandId"].tolist())
        return self._joined(Snapshot(self.catalog_id, self.revision, orbits, alerts))

    def _joined(self, tracks: Snapshot) -> Snapshot:
        orbits, alerts = (
            stacked_frames(self.orbits, tracks.orbits),
            stacked_frames(self.alerts, tracks.alerts),
        )
        return Snapshot(self.catalog_id, self.revision, orbits, alerts, self.aliases)

    def present_names(self, names: Collection[str]) -> dict[str, str]:
        """What each is called now: the orbit that it merged into, or that a provisional track has become.

        A name that leads nowhere stands for itself.
        """
        present = {name: resolve(name, self.aliases.get) for name in names}
        if asked := [name for name in present if is_provisional(name)]:
            tracks = self.provisional_tracks(asked)
            lost = sorted(set(asked).difference(tracks.names()))
            for catalog in (self, tracks) if lost else ():
                holders = catalog.alerts_among(candids_in(lost))["ssoCandId"].unique()
                present.update(holders_of(lost, catalog.linked_alerts_of(holders)))
        return present

    def with_orbits(self, orbits: pd.DataFrame) -> Snapshot:
        """The same orbits, with other columns."""
        return replace(self, orbits=orbits)

    @cached_property
    def _orbit_rows(self) -> dict[str, np.ndarray]:
        return self.orbits.groupby("ssoCandId", observed=True).indices

    @cached_property
    def _alert_rows(self) -> dict[str, np.ndarray]:
        return self.alerts.groupby("ssoCandId", observed=True).indices

    def orbit_of_one(self, name: str) -> pd.DataFrame:
        """Its row, or none. The first call builds an index, so this suits a server."""
        if is_provisional(name) and name not in self._orbit_rows:
            name = self.present_names([name])[name]
            if is_provisional(name):
                waiting = self.provisional_tracks([name]).orbits
                return waiting[waiting["ssoCandId"] == name].reset_index(drop=True)
        return self.orbits.take(self._orbit_rows.get(name, [])).reset_index(drop=True)

    def alerts_of_one(self, name: str) -> pd.DataFrame:
        """The first call builds an index, so this suits a server."""
        if is_provisional(name):
            return self.alerts_of([name])
        return self.alerts.take(self._alert_rows.get(name, [])).reset_index(drop=True)

    def alerts_of(self, names: Collection[str]) -> pd.DataFrame:
        """Of some orbits, and of whatever some provisional names lead to."""
        asked = [name for name in names if is_provisional(name)]
        if not asked:
            return self.linked_alerts_of(names)
        names = [*names, *self.present_names(asked).values()]
        waiting = self.provisional_tracks(asked).linked_alerts_of(names)
        return stacked_frames(self.linked_alerts_of(names), waiting)

    def linked_alerts_of(self, names: Collection[str]) -> pd.DataFrame:
        """Those of `alerts` that bear one of the names."""
        return self.alerts[self.alerts["ssoCandId"].isin(names)].reset_index(drop=True)

    def alerts_around(self, start_jd: float, stop_jd: float, limit: int | None) -> pd.DataFrame:
        """At least the first `limit` of those between the two times."""
        return self.alerts

    def alert_columns(self, names: list[str], nights: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        """In pieces of whole orbits. Orbits that were not seen on `nights` may be absent."""
        yield self.alerts.reindex(columns=names)

    def alerts_among(self, candids: np.ndarray) -> pd.DataFrame:
        """The `candid` and `ssoCandId` of those that are linked, and the `n_alerts` of that orbit."""
        wanted, found = pd.Index(np.unique(candids)), []
        for alerts in self.alert_columns(["candid", "ssoCandId"]):
            owners = pd.factorize(alerts["ssoCandId"])[0]
            is_wanted = wanted.get_indexer(alerts["candid"]) >= 0
            n_alerts = np.bincount(owners)[owners[is_wanted]]
            found.append(alerts[is_wanted].astype({"ssoCandId": object}).assign(n_alerts=n_alerts))
        return pd.concat(found, ignore_index=True)

    def pieces(self) -> Iterator[Snapshot]:
        """Snapshots that fit in memory. Each orbit is in one of them, with all its alerts."""
        yield self

    # A publisher skips the pages that it has sent. A whole catalog has none: all of it is outside pages.

    def page_digests(self, holding: Collection[str] | None = None) -> np.ndarray:
        """A number for the content of each page of orbits; or of each that holds one of those names."""
        return np.empty(0, np.int64)

    def inside_pages(self, digests: np.ndarray) -> Iterator[Snapshot]:
        """The pieces that those pages make up, which have no aliases."""
        return iter(())

    def page_marks(self) -> np.ndarray:
        """For each page of orbits: a number that its patches keep, and how many alerts it has ever stored."""
        return np.empty((0, 2), np.int64)

    def gains_inside_pages(
        self, digests: np.ndarray, marks: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Snapshot]]:
        """Of those pages, the ones that have only been patched since an earlier snapshot's `page_marks`.

        Each piece comes with its digests. It has all their orbits, but only alerts that are new or changed.
        """
        return iter(())

    def outside_pages(self, with_alerts_of: Collection[str] = ()) -> Snapshot:
        """What `inside_pages` never gives, and the alerts of those orbits."""
        return self


def stacked_frames(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Text that was held as categories stays so."""
    if not (len(first) and len(second)):
        return (first if len(first) else second).reset_index(drop=True)
    texts = [name for name in first.select_dtypes("category") if name in second]
    united = {
        name: pd.CategoricalDtype(first[name].cat.categories.union(second[name].dropna().unique().tolist()))
        for name in texts
    }
    return pd.concat([each.astype(united) if united else each for each in (first, second)], ignore_index=True)


class CatalogStore(Protocol):
    """Queries on a catalog, wherever it is kept.

    Tables always have the `FULL_ORBIT_COLUMNS` (`long_node`, not `long. node`) or `FULL_ALERT_COLUMNS`.
    Where a row has no value, as the original's have none in the added columns, it is NaN, -1, False or "".
    A name matches exactly, and a retired name gives the orbit that it merged into.
    """

    def orbits(self, sso_cand_id: str | None = None) -> pd.DataFrame:
        """Every orbit, or one, sorted by name."""

    def alerts(
        self,
        sso_cand_id: str | None = None,
        *,
        start_jd: float = -math.inf,
        stop_jd: float = math.inf,
        limit: int | None = None,
    ) -> pd.DataFrame:
        """The first `limit` alerts with `start_jd <= jd < stop_jd`, sorted by `jd` and then by name."""


class SnapshotStore:
    """The `CatalogStore` of a catalog folder. Each query asks `current` for the latest snapshot."""

    def __init__(self, current: Callable[[], Snapshot]) -> None:
        self._current = current

    def only(self, sso_cand_id: str | None) -> Snapshot:
        """The latest snapshot, cut down to one name's rows if one is given."""
        snapshot = self._current()
        if sso_cand_id is None:
            return snapshot
        name = resolve(sso_cand_id, snapshot.aliases.get)
        orbits, alerts = snapshot.orbit_of_one(name), snapshot.alerts_of_one(name)
        return Snapshot(snapshot.catalog_id, snapshot.revision, orbits, alerts, snapshot.aliases)

    def orbits(self, sso_cand_id: str | None = None) -> pd.DataFrame:
        snapshot = self._current()
        if sso_cand_id is None:
            return published_orbits(snapshot.orbits, completed=True)
        name = resolve(sso_cand_id, snapshot.aliases.get)
        return published_orbits(snapshot.orbit_of_one(name), completed=True)

    def alerts(
        self,
        sso_cand_id: str | None = None,
        *,
        start_jd: float = -math.inf,
        stop_jd: float = math.inf,
        limit: int | None = None,
    ) -> pd.DataFrame:
        check_range(start_jd, stop_jd, limit)
        if sso_cand_id is None:
            alerts = self._current().alerts_around(start_jd, stop_jd, limit)
        else:
            alerts = self.only(sso_cand_id).alerts
        return first_alerts(alerts, start_jd, stop_jd, limit)


def resolve(name: str, merged_into: Callable[[str], str | None]) -> str:
    """The end of the chain of merges that starts at `name`."""
    seen = {name}
    while (successor := merged_into(name)) and successor not in seen:
        name = successor
        seen.add(name)
    return name


def check_range(start_jd: float, stop_jd: float, limit: int | None) -> None:
    if math.isnan(start_jd) or math.isnan(stop_jd):
        raise InputError("start_jd and stop_jd must be numbers, not NaN")
    if limit is not None and limit < 0:
        raise InputError(f"limit must be 0 or more, not {limit}")


def first_alerts(alerts: pd.DataFrame, start_jd: float, stop_jd: float, limit: int | None) -> pd.DataFrame:
    jd = alerts["jd"].to_numpy(np.float64)
    is_kept = (jd >= start_jd) & (jd < stop_jd)
    if limit is not None and limit < is_kept.sum():
        is_kept &= jd <= np.partition(jd[is_kept], limit)[limit]  # Saves sorting the whole catalog.
    kept = alerts if is_kept.all() else alerts[is_kept]
    return published_alerts(kept, completed=True).iloc[:limit]


def published_orbits(orbits: pd.DataFrame, completed: bool = False) -> pd.DataFrame:
    """`completed` also gives the added columns that the catalog lacks."""
    columns = _published(orbits, FULL_ORBIT_COLUMNS, BROKER_ORBIT_COLUMNS, completed)
    return _in_order(columns, np.argsort(columns["ssoCandId"], kind="stable"))


def published_alerts(alerts: pd.DataFrame, completed: bool = False) -> pd.DataFrame:
    columns = _published(alerts, FULL_ALERT_COLUMNS, BROKER_ALERT_COLUMNS, completed)
    name_ranks = pd.factorize(columns["ssoCandId"], sort=True)[0]
    return _in_order(columns, np.lexsort((columns["candid"], name_ranks, columns["jd"])))


def _in_order(columns: Mapping[str, np.ndarray], order: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({name: values[order] for name, values in columns.items()})


def _published(
    table: pd.DataFrame, kinds: Mapping[str, str], required: Mapping[str, str], completed: bool
) -> dict[str, np.ndarray]:
    """On plain arrays, since for one orbit pandas' cost for each column would be most of a reply's time."""
    given = {PUBLISHED_NAMES.get(name, name): column.values for name, column in table.items()}
    if missing := [name for name in required if name not in given]:
        raise InputError(f"the catalog lacks the columns {', '.join(missing)}")
    absent = np.full(len(table), None)
    return {
        name: _plain(given.get(name, absent), kind)
        for name, kind in kinds.items()
        if completed or name in given
    }


def _plain(column: Any, kind: str) -> np.ndarray:
    if kind == "string":
        codes, texts = pd.factorize(column)
        return np.array([*map(str, texts), ""], dtype=object)[codes]
    # One of pandas' own arrays would otherwise become floats, and round a candid.
    values, blank = column if isinstance(column, np.ndarray) else column.astype(object), _BLANKS[kind]
    return (
        values
        if values.dtype == blank.dtype
        else np.where(pd.isna(values), blank, values).astype(blank.dtype)
    )
