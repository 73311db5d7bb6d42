"""Writes what a job has changed in a part of a paged catalog.

What has changed leaves its old page and goes into a new one. An abridged track that has only grown keeps its
page, which is patched with the new alerts.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from fink_fat_module.catalog.fits import Fitter
from fink_fat_module.catalog.paged.abridging import are_settled
from fink_fat_module.catalog.paged.page import Kind, Page, tracks_table
from fink_fat_module.catalog.paged.parts import PartAsRead
from fink_fat_module.catalog.paged.patching import Growth
from fink_fat_module.catalog.paged.store import RECENT_NIGHTS, PageStore
from fink_fat_module.compute.compiled import Array
from fink_fat_module.jobs.part_job import PartJob
from fink_fat_module.linking.interface import NO_TRACK, places_of
from fink_fat_module.linking.orbit.ages import maturity
from fink_fat_module.orbits.motion.orbit import NO_HOST

from .part_columns import PartColumns
from .unabridging import UnabridgedTracks


class PartWriter:
    def __init__(
        self, store: PageStore, as_read: PartAsRead, kept: Array, job: PartJob, fitted_by: int
    ) -> None:
        """`kept` are the places in `as_read` of the alerts that were not taken out."""
        self._store, self._as_read, self._kept, self._job = store, as_read, kept, job
        self._now = PartColumns(store, as_read, kept, job, fitted_by)
        self._is_of_one_site = self._now.are_of_one_site()

    def mark_matured(self, update: int) -> None:
        """The part lacks the old alerts, so those tracks have yet to look back."""
        now = self._now
        before = now.as_before(maturity(self._as_read.by_track))
        now.by_track["matured"][maturity(now.by_track) > before] = update

    def _heirs_of(self, tracks: Array) -> Array:
        """The place among the existing tracks of each old one or of its heir; or NO_TRACK."""
        status, heirs = self._job.linker.track_status(), tracks.copy()
        while (is_gone := (heirs != NO_TRACK) & ~status.exists[heirs]).any():
            heirs[is_gone] = status.heir[heirs[is_gone]]
        return np.where(heirs == NO_TRACK, NO_TRACK, np.searchsorted(self._now.tracks, heirs))

    def _fates_of_abridged(self, was_held: Array, is_changed: Array) -> tuple[Array, Array, Array]:
        """Which tracks are abridged ones that have at most grown; and the other ones, with their heirs."""
        now, abridged = self._now, np.flatnonzero(self._as_read.n_unread)
        is_intact = np.zeros(len(now.tracks), bool)
        if len(abridged):
            chains = self._job.linker.chains(now.tracks)
            assert chains.orbits is not None
            is_intact = (
                (chains.orbits["n_fitted"] > np.diff(chains.edges))
                & now.by_track["is_published"]
                & self._is_of_one_site
            )
            is_intact &= (
                ~now.any_in_track((was_held & is_changed) | now.by_alert["is_inherited"])
                & ~now.renamed_tracks()
            )
        heirs = self._heirs_of(abridged)
        is_intact[heirs[(heirs != NO_TRACK) & ~np.isin(abridged, now.old_tracks)]] = False
        is_source = ~np.isin(abridged, now.tracks[is_intact])
        return is_intact, abridged[is_source], heirs[is_source]

    def write(self, fitter: Fitter) -> Array:
        """Returns the catalog's numbers of the tracks that must now be reviewed with all their alerts."""
        now, as_read, store = self._now, self._as_read, self._store
        is_changed, was_held = now.changed_alerts(), np.zeros(len(self._job.alerts), bool)
        was_held[: len(self._kept)] = (
            now.by_alert["track"][: len(self._kept)] == as_read.by_alert["track"][self._kept]
        )
        is_intact, sources, heirs = self._fates_of_abridged(was_held, is_changed)
        is_unabridged = np.isin(np.arange(len(now.tracks)), heirs)
        is_track_changed = (
            now.changed_tracks() | now.renamed_tracks() | now.any_in_track(is_changed) | is_unabridged
        )
        is_changed[now.rows[places_of(now.edges, np.flatnonzero(is_track_changed & ~is_intact))]] = True
        unabridged = UnabridgedTracks(store, as_read, now, sources, heirs) if len(sources) else None

        is_leaving = np.ones(len(as_read.page_of_alert), bool)
        is_leaving[self._kept] = is_changed[: len(self._kept)]
        growths = self._growths(np.flatnonzero(is_track_changed & is_intact), ~was_held, fitter)
        store.rewrite(as_read.by_alert["row"][is_leaving], as_read.page_of_alert[is_leaving], growths)
        self._add(
            is_changed & (now.by_alert["track"] == NO_TRACK),
            is_track_changed & ~is_intact & ~is_unabridged,
            fitter,
        )
        if unabridged:
            unabridged.write(store.metadata.counters.updates)
        store.compact()
        return unabridged.tracks if unabridged else np.empty(0, np.int64)

    def _add(self, is_unlinked_due: Array, is_track_due: Array, fitter: Fitter) -> None:
        now = self._now
        is_inherited, is_published = now.by_alert["is_inherited"], now.by_track["is_published"]
        is_track_pinned = now.any_in_track(is_inherited) | (now.by_track["host"] != NO_HOST)
        now.by_track["is_settled"] = now.by_track["is_settled"] & ~is_track_due  # until the fit says so
        for is_pinned in (False, True):
            self._add_unlinked(np.flatnonzero(is_unlinked_due & (is_inherited == is_pinned)), is_pinned)
            for kind, is_of_kind in ((Kind.TENTATIVE, ~is_published), (Kind.PUBLISHED, is_published)):
                tracks = np.flatnonzero(is_track_due & (is_track_pinned == is_pinned) & is_of_kind)
                if len(tracks):
                    build = self._page_builder(
                        tracks, fitter if kind == Kind.PUBLISHED else None, not is_pinned
                    )
                    self._store.add(
                        kind, is_pinned, now.places(now.lasts[tracks], np.diff(now.edges)[tracks]), build
                    )

    def _add_unlinked(self, rows: Array, is_pinned: bool) -> None:
        def page(own: Array, items: Array) -> Page:
            return Page(self._now.alerts_table(own[items]))

        nights = self._job.alerts["nid"].to_numpy()[rows]
        is_old = nights < nights.max(initial=0) - RECENT_NIGHTS
        for own in (rows[is_old], rows[~is_old]):
            places = self._now.places(own, np.ones(len(own), int))
            self._store.add(Kind.UNLINKED, is_pinned, places, functools.partial(page, own))

    def _page_builder(
        self, tracks: Array, fitter: Fitter | None, may_settle: bool, is_wanted: Array | None = None
    ) -> Callable[[Array], Page]:
        """For some of those tracks at a time, with their wanted alerts. Published ones come with a fitter."""
        now, chains = self._now, self._job.linker.chains(self._now.tracks[tracks])
        names, columns = now.names[tracks], {name: each[tracks] for name, each in now.by_track.items()}
        columns["count"] += now.as_before(self._as_read.n_unread)[tracks]
        columns["log_odds"] += now.as_before(self._as_read.unread_odds)[tracks]
        fits = fitter.fit(chains._replace(log_odds=columns["log_odds"]), names.tolist()) if fitter else None
        orbits = fits.orbits() if fits else None
        owners = np.repeat(np.arange(len(tracks)), np.diff(chains.edges))
        if orbits is not None and may_settle:
            columns["is_settled"] = are_settled(orbits, self._is_of_one_site[tracks])

        def page(items: Array) -> Page:
            places = places_of(chains.edges, items)
            places = places if is_wanted is None else places[is_wanted[chains.rows[places]]]
            own = tracks_table(names[items], {name: each[items] for name, each in columns.items()})
            if fits is None or orbits is None:
                provisional = pa.array(now.provisional_names[tracks[owners[places]]].astype(str), pa.string())
                return Page(now.alerts_table(chains.rows[places], provisional), own)
            owner_names = own["name"].take(np.searchsorted(items, owners[places]))
            alerts = now.alerts_table(chains.rows[places], owner_names, fits.residuals.take(places))
            return Page(alerts, own, orbits.take(items))

        return page

    def _growths(self, tracks: Array, is_added: Array, fitter: Fitter) -> dict[int, Growth]:
        """What is to be done to the page of each of those abridged tracks, by its number."""
        if not len(tracks):
            return {}
        now, build = self._now, self._page_builder(tracks, fitter, False, is_added)
        n_added = (np.diff(now.edges) - now.as_before(self._as_read.by_track["count"]))[tracks]
        pages = self._as_read.page_of_alert[self._kept[now.rows[now.edges[tracks]]]]

        def growth(items: Array) -> Growth:
            return Growth(functools.partial(build, items), n_added[items])

        return {number: growth(np.flatnonzero(pages == number)) for number in np.unique(pages).tolist()}
