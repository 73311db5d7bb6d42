"""Fits a paged catalog's provisional tracks when they are asked for, so that no night pays for them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fink_fat_module.catalog.fits import Fitter
from fink_fat_module.catalog.folder import Folder
from fink_fat_module.catalog.memory import read_memory
from fink_fat_module.catalog.provisional import Unpublished, listed_names, provisional_outputs
from fink_fat_module.catalog.provisional_names import candids_in
from fink_fat_module.catalog.tables import TEXT_COLUMNS, alerts_from
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import Chains, Memory, edges_of
from fink_fat_module.linking.orbit.confirming import real_probabilities
from fink_fat_module.linking.orbit.memory import recall_tracks
from fink_fat_module.orbits.fitting.calibration import Calibration
from fink_fat_module.orbits.fitting.observations import fit_inputs_of
from fink_fat_module.settings import Settings

from .page import ALERTS_SCHEMA, Kind, Page, joined_pages, no_tracks, some_items, stored_names, track_columns
from .track_index import columns_of
from .views import PagedOutputs


def _tracks_called(outputs: PagedOutputs, page: np.void, names: Collection[str]) -> Array:
    """The places in a page of the tracks that have one of those names, or the alert that it spells out."""
    alerts = outputs.reader.table(page, "alerts", columns=["track", "candid", "ssoCandId"])
    is_named = pc.is_in(alerts["ssoCandId"], value_set=pa.array(list(names), pa.string())).to_numpy()
    is_named = is_named | np.isin(alerts["candid"].to_numpy(), candids_in(list(names)))
    places = np.cumsum(np.diff(alerts["track"].to_numpy(), prepend=-1) != 0) - 1
    return np.unique(places[is_named])


def _read(outputs: PagedOutputs, names: Collection[str] | None) -> Page:
    pages, found = outputs.pages[outputs.pages["kind"] == Kind.TENTATIVE], []
    for page in pages if names is None or len(names) else ():
        if names is None:
            found.append(outputs.reader.page(page))
        elif len(places := _tracks_called(outputs, page, names)):
            found.append(some_items(outputs.reader.page(page), places))
    return joined_pages(found) if found else Page(ALERTS_SCHEMA.empty_table(), no_tracks())


def _tables(
    outputs: PagedOutputs, index: Callable[[], pa.Table], learned: Memory, names: Collection[str] | None
) -> dict[str, pa.Table]:
    page, everyone = _read(outputs, names), columns_of(index().select(["count", "log_odds"]))
    coded = {name: page.alerts[name].dictionary_encode() for name in TEXT_COLUMNS}
    alerts = alerts_from(
        [pa.table({name: coded.get(name, page.alerts[name]) for name in ALERTS_SCHEMA.names})]
    )
    known = {field.name for field in dataclasses.fields(Settings)}
    settings = Settings(**{name: value for name, value in outputs.manifest.settings.items() if name in known})
    inputs, rows = fit_inputs_of(alerts, settings), np.arange(len(alerts), dtype=np.int32)
    if settings.learn_errors:
        memory = {**learned, "added_variance": page.alerts["added_variance"].to_numpy()}
        Calibration(inputs.observations).recall(memory, rows)
    tracks = track_columns(page.tracks)
    chains = Chains(rows, edges_of(tracks["count"]), tracks["log_odds"], recall_tracks(tracks).orbits)
    own_names = stored_names(page.alerts["ssoCandId"].take(chains.edges[:-1]))
    unpublished = Unpublished(
        chains,
        listed_names(own_names, chains, alerts["candid"].to_numpy(), alerts["nid"].to_numpy()),
        real_probabilities(tracks, everyone),
    )
    built = provisional_outputs(Fitter(alerts, inputs, Workers(None), is_quiet=True), unpublished)
    return {name: build() for name, build in built.items()}


def paged_provisional(
    folder: Path, outputs: PagedOutputs, index: Callable[[], pa.Table]
) -> Callable[[Collection[str] | None], dict[str, pa.Table]]:
    """What builds the files of all provisional tracks, or of those that some names may lead to."""
    return functools.partial(_tables, outputs, index, read_memory(Folder(folder, outputs.manifest))[1])
