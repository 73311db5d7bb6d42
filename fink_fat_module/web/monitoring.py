"""The routes that an operator watches. They answer on time even when the store hangs."""

from __future__ import annotations

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import prometheus_client as prometheus
from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fink_fat_module import __version__
from fink_fat_module.followup.formats.instants import night_age_s

from .served import Served

UNREADABLE = "the catalog cannot be read at present; the server's log has the cause"
_PATIENCE_S, _POLL_S = 1.2, 0.005

log = logging.getLogger(__name__)


class _Probe:
    """One call at a time, on a thread of its own: requests that hang may hold all of the server's."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call
        self._answer: Future[Any] | None = None

    def start(self) -> Future[Any]:
        if self._answer is None or self._answer.done():
            self._answer = Future()
            threading.Thread(target=self._run, args=(self._answer,), daemon=True).start()
        return self._answer

    def _run(self, answer: Future[Any]) -> None:
        try:
            answer.set_result(self._call())
        except Exception as error:
            log.warning("%s", error)
            answer.set_exception(error)


class _Health:
    def __init__(self, served: Served) -> None:
        self._probes = _Probe(lambda: served.source.last_night()), _Probe(lambda: served.source.version())
        self.last_night: str | None = None  # as of the store's last answer

    async def is_up(self) -> bool:
        """A folder that is slow only to load its new revision is up."""
        answers, deadline = [probe.start() for probe in self._probes], time.monotonic() + _PATIENCE_S
        while not all(answer.done() for answer in answers) and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_S)
        if not answers[0].done():
            log.warning("the store has not answered in %g s", _PATIENCE_S)
        if not answers[0].done() or any(answer.done() and answer.exception() for answer in answers):
            return False
        self.last_night = answers[0].result()
        return True


class _Timing:
    def __init__(self, app: ASGIApp, seconds: prometheus.Histogram) -> None:
        self._app, self._seconds = app, seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                # The route's pattern: a label for each path that a client makes up would fill the memory.
                route = getattr(scope.get("route"), "path", "other")
                self._seconds.labels(route, message["status"]).observe(time.monotonic() - started)
            await send(message)

        await self._app(scope, receive, send_timed)


def add_monitoring(app: FastAPI, served: Served) -> None:
    state, registry = _Health(served), prometheus.CollectorRegistry()
    prometheus.ProcessCollector(registry=registry)
    seconds = prometheus.Histogram(
        "fink_fat_request_seconds", "Time to answer", ["route", "status"], registry=registry
    )
    is_up = prometheus.Gauge("fink_fat_store_up", "1 if the catalog can be read", registry=registry)
    lag = prometheus.Gauge("fink_fat_lag_seconds", "Age of the last night with alerts", registry=registry)
    orbits = prometheus.Gauge("fink_fat_orbits", "Orbits in the catalog, as last read", registry=registry)
    app.add_middleware(_Timing, seconds=seconds)

    @app.get("/api/v1/health", tags=["Catalog"])
    async def health() -> Response:
        """200 if the catalog can be read, 503 if not; within two seconds, and with its last night."""
        verdict = {"status": "ok"} if await state.is_up() else {"status": "error", "text": UNREADABLE}
        age_hours = state.last_night and round(night_age_s(state.last_night) / 3600, 1)
        facts = {"store": served.source.kind, "version": __version__, "last_night": state.last_night}
        return JSONResponse(
            {**verdict, **facts, "last_night_age_hours": age_hours}, 503 if "text" in verdict else 200
        )

    @app.get("/metrics", include_in_schema=False)
    async def metrics() -> Response:
        """For Prometheus."""
        is_up.set(await state.is_up())
        lag.set(night_age_s(state.last_night) if state.last_night else float("nan"))
        orbits.set(float("nan") if (n_orbits := served.n_orbits_held()) is None else n_orbits)
        return Response(prometheus.generate_latest(registry), media_type=prometheus.CONTENT_TYPE_LATEST)
