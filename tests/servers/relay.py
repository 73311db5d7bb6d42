"""A loopback TCP relay in front of a real server, to make the network fail at an exact byte."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from tests.servers.java import LOOPBACK


class Relay(socketserver.ThreadingTCPServer):
    """Passes everything on until `at` arms it. Use it through `relay_to`."""

    def __init__(self, server_port):
        super().__init__((LOOPBACK, 0), _Connection)
        self.port = self.server_address[1]
        self.server_port = server_port
        self.sent = bytearray()
        self.held = bytearray()
        self.closing = threading.Event()
        self._trigger = None

    def at(self, marker, action):
        """Acts once, when a client next sends the bytes `marker`.

        "drop" cuts the connection there. "hold" keeps that request back until `deliver_held`.
        A function is called, and the request is then passed on.
        """
        self._trigger = (marker, action)

    def deliver_held(self):
        """Sends the held request, whose client gave up long ago, and waits for the server's answer."""
        with socket.create_connection((LOOPBACK, self.server_port), timeout=60) as server:
            server.sendall(self.held)
            return server.recv(65536)

    def take_action(self, request):
        if self._trigger is None or self._trigger[0] not in request:
            return None
        (_, action), self._trigger = self._trigger, None
        return action


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection((LOOPBACK, self.server.server_port)) as upstream:
            while not self.server.closing.is_set():
                for source in select.select([self.request, upstream], [], [], 0.1)[0]:
                    data = _read_burst(source)
                    if not data:
                        return
                    if source is upstream:
                        self.request.sendall(data)
                    elif not self._pass_on(data, upstream):
                        return

    def _pass_on(self, request, upstream):
        action = self.server.take_action(request)
        if action == "hold":
            self.server.held += request
            while more := self.request.recv(65536):
                self.server.held += more
            return False
        if action == "drop":
            upstream.sendall(request[: len(request) // 2])
            return False
        if action is not None:
            action()
        self.server.sent += request
        upstream.sendall(request)
        return True


def _read_burst(source):
    """All that has arrived: a client writes each request at once, so a small one comes whole."""
    return source.recv(1 << 22)


@contextmanager
def relay_to(server_port):
    with Relay(server_port) as relay:
        thread = threading.Thread(target=relay.serve_forever, args=(0.05,))
        thread.start()
        try:
            yield relay
        finally:
            relay.closing.set()
            relay.shutdown()
            thread.join()
