"""A new night is read without holding up the server's users."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from fink_fat_module import FinkFatError, fit
from fink_fat_module.web import served, server
from fink_fat_module.web.cache import Latest
from tests.web.serving import given_alerts

HUNG_S = 60


def test_the_server_reads_a_new_night_unasked_and_shows_the_last_one_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(served, "_PATIENCE_S", 0.0)
    monkeypatch.setattr(server, "_WATCH_S", 0.01)
    fit(given_alerts().iloc[:8], "name", tmp_path)
    catalog = server.open_served(tmp_path, None)
    assert len(catalog.orbits()) == 1

    read_orbits, readers, may_end = catalog.source.store.orbits, queue.Queue(), threading.Event()

    def read_slowly():
        readers.put(threading.current_thread())
        may_end.wait(HUNG_S)
        return read_orbits()

    monkeypatch.setattr(catalog.source.store, "orbits", read_slowly)
    fit(given_alerts().iloc[8:16], "name", tmp_path)
    with server._watching(catalog):
        watcher = readers.get(timeout=HUNG_S)
        assert len(catalog.orbits()) == 1
        may_end.set()
    watcher.join(HUNG_S)
    assert len(catalog.orbits()) == 2
    assert readers.empty()


def test_with_nothing_earlier_to_show_all_wait_for_one_reading():
    latest, together, readings = Latest(patience_s=0.0), threading.Barrier(8), []

    def ask(number):
        together.wait(HUNG_S)
        return latest.get("tonight", lambda: readings.append(number) or number)

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(ask, range(8))) == readings * 8


def test_a_reading_that_fails_is_not_hidden_by_the_earlier_one():
    def fail():
        raise FinkFatError("down")

    latest = Latest(patience_s=0.0)
    latest.get("last night", lambda: "old")
    with pytest.raises(FinkFatError):
        latest.get("tonight", fail)
    assert latest.get("tonight", lambda: "new") == "new"
