"""The index on disk: files of tracks whose bodies were neighbours when the file was written.

A call loads only the segments whose bodies may have come near its fields, and its commit cuts afresh those
that have gone stale. A row counts for as long as its page exists, so a segment can outlast some pages.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fink_fat_module.catalog.folder import read_listing, revision_file
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.page_files import SEGMENT_ROW, files_of_segments
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.linking.orbit.constants import SECURE_ODDS

from .page import PageReader
from .sky import CELL_RADIUS_DEG, CellSet, cells_towards, circle_around, cut_into_pages
from .track_index import motion_bounds, no_rows, rough_positions

WHOLE_INDEX = "index.arrow"  # which format 2 has instead
_SEGMENT_TRACKS, _SEGMENT_NIGHTS = 4096, 30
_KEPT_SHARE, _KEPT_DAYS = 0.6, 4.0
# One fast or vague body would have its whole segment loaded by far more calls, so they keep to themselves.
_VAGUE_DEG = 1.5
_CLASSES_RAD_DAY = (np.radians(3.0), np.radians(10.0), np.inf)


def index_files(folder: Path, manifest: Manifest) -> dict[str, int]:
    """With their checksums."""
    if (relative := revision_file(manifest, WHOLE_INDEX)) in manifest.checksums:
        return {relative: manifest.checksums[relative]}
    return files_of_segments(read_listing(folder, manifest)[1])


def read_segment(reader: PageReader, relative: str, checksum: int) -> pa.Table:
    rows = pa.ipc.open_file(pa.BufferReader(reader.content(relative, checksum))).read_all()
    if not relative.endswith(f"/{WHOLE_INDEX}"):
        return rows
    owners = rows["page"].to_numpy()
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    return rows.append_column("place", pa.array(places.astype(np.int32))).cast(no_rows().schema)


def rows_that_count(tables: list[pa.Table], pages: Array) -> pa.Table:
    """In the order of the pages and their tracks. It empties the list, to free the tables as it goes."""
    index = pa.concat_tables(tables)
    tables.clear()
    owners = index["page"].to_numpy()
    order = np.argsort(owners << 32 | index["place"].to_numpy(), kind="stable")
    order = order[are_among(owners[order], pages["number"])]
    columns = {}
    for name in index.column_names:  # one by one, so that it is not held twice
        columns[name], index = index[name].take(order), index.drop([name])
    return pa.table(columns)


def read_columns(reader: PageReader, files: Mapping[str, int], pages: Array, names: list[str]) -> pa.Table:
    """Of the whole index, which is in those files."""
    names = [*dict.fromkeys([*names, "page", "place"])]
    # `take` copies the columns, so that the rest of each file is freed.
    segments = (read_segment(reader, *each).select(names) for each in files.items())
    tables = [no_rows().select(names), *(each.take(np.arange(len(each))) for each in segments)]
    return rows_that_count(tables, pages)


def read_index(folder: Path, manifest: Manifest) -> pa.Table:
    """All of it."""
    files, pages = index_files(folder, manifest), read_listing(folder, manifest)[0]
    return read_columns(PageReader(folder), files, pages, no_rows().column_names)


class LoadedSegment(NamedTuple):
    row: Array  # one SEGMENT_ROW
    tracks: Array
    pages: Array  # of those

    @classmethod
    def of(cls, row: Array, table: pa.Table) -> LoadedSegment:
        return cls(row, *(table[name].to_numpy().copy() for name in ("track", "page")))

    def tracks_if_kept(self, pages: Array, mjd_tt: float) -> Array:
        """Those that still count, if it is recent and full enough to stay as it is; or else none."""
        tracks = self.tracks[are_among(self.pages, pages["number"])]
        is_full = len(tracks) >= max(_KEPT_SHARE * len(self.tracks), _SEGMENT_TRACKS / 4)
        return tracks if is_full and abs(mjd_tt - self.row["mjd_tt"][0]) <= _KEPT_DAYS else tracks[:0]


def cut_into_segments(
    index: Mapping[str, Array], is_pinned: Array, mjd_tt: float
) -> Iterator[tuple[Array, Array]]:
    """The rows of each, and its SEGMENT_ROW but for its file."""
    seen = rough_positions(index, everyone := np.arange(len(is_pinned)), mjd_tt)
    is_doubtful = index["log_odds"] < SECURE_ODDS
    bounds = motion_bounds(index, everyone, seen)
    rates = np.where(is_pinned | index["was_close"], np.inf, bounds.fastest_rad_day)
    directions = np.nan_to_num(seen.directions)
    classes = 4 * np.digitize(rates, _CLASSES_RAD_DAY) + 2 * (seen.reach_deg > _VAGUE_DEG) + is_doubtful
    classes *= len(classes) > _SEGMENT_TRACKS  # a few tracks are not worth several files
    for own in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        nights = (
            index["last_night"][own] * is_doubtful[own]
        )  # doubtful tracks are also sought by their nights
        for items in cut_into_pages(
            nights, directions[own], np.ones(len(own)), _SEGMENT_TRACKS, _SEGMENT_NIGHTS
        ):
            rows, row, limits = own[items], np.zeros(1, SEGMENT_ROW), np.iinfo(np.int32)
            (row["x"], row["y"], row["z"]), radius_deg = circle_around(directions[rows])
            row["mjd_tt"], row["radius_deg"] = mjd_tt, radius_deg + seen.reach_deg[rows].max()
            row["fastest_rad_day"], row["matured"] = rates[rows].max(), index["matured"][rows].max()
            if np.isfinite(row["fastest_rad_day"]):
                row["spare_rad_day"] = row["fastest_rad_day"] - bounds.present_rad_day[rows].max()
                row["gain_rad_day2"] = bounds.gain_rad_day2[rows].max()
            doubtful = index["last_night"][rows[is_doubtful[rows]]]
            row["first_doubtful"] = doubtful.min(initial=limits.max)
            row["last_doubtful"] = doubtful.max(initial=limits.min)
            yield rows, row


def may_be_near(segments: Array, fields: CellSet, margin_deg: float, mjd_tt: float) -> Array:
    """For each, whether a body of it may then be within that margin of the fields, or near the Earth."""
    days = np.maximum(np.abs(mjd_tt - segments["mjd_tt"]), 1e-9)
    mean_spare_rad_day = np.maximum(segments["spare_rad_day"] - segments["gain_rad_day2"] * days / 2, 0)
    moved = (segments["fastest_rad_day"] - mean_spare_rad_day) * days
    centres = np.column_stack([segments[axis] for axis in "xyz"])
    apart_deg = fields.apart_deg(cells_towards(centres)) - 2 * CELL_RADIUS_DEG - segments["radius_deg"]
    return (moved >= 1) | (apart_deg <= margin_deg + np.degrees(np.arcsin(np.minimum(moved, 1))))
