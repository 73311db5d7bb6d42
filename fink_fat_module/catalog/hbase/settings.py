"""Where the broker's HBase is."""

from __future__ import annotations

import re
from dataclasses import dataclass

from fink_fat_module.errors import InputError


@dataclass(frozen=True)
class HBaseSettings:
    """A Thrift 1 server, and the tables behind it."""

    #: Empty means that there is no HBase.
    host: str = ""
    port: int = 9090
    #: The tables are `<database>.orb_cand` and `<database>.sso_cand`.
    database: str = "ztf"
    #: The key of the schema row that Fink's API is set to read: its SCHEMAVER.
    schema_version: str = "schema_4.0_6.1.1"
    transport: str = "buffered"
    protocol: str = "binary"
    #: How long to wait for each answer.
    timeout_s: float = 60.0
    #: How many times a request is tried, each time on a new connection.
    attempts: int = 3

    def __post_init__(self) -> None:
        checks = {
            "host": (re.fullmatch(r"[\w.-]*", self.host), "a host name or an IPv4 address, without a port"),
            "port": (1 <= self.port <= 65535, "from 1 to 65535"),
            "database": (
                re.fullmatch(r"(\w+:)?\w[\w.-]{0,99}", self.database, re.ASCII),
                "letters, digits, '.', '_' or '-', after an optional 'namespace:'",
            ),
            "schema_version": (re.fullmatch(r"schema_\S+", self.schema_version), "like schema_4.0_6.1.1"),
            "transport": (self.transport in ("buffered", "framed"), "'buffered' or 'framed'"),
            "protocol": (self.protocol in ("binary", "compact"), "'binary' or 'compact'"),
            "timeout_s": (0.1 <= self.timeout_s <= 86400, "from 0.1 to 86400"),
            "attempts": (1 <= self.attempts <= 100, "from 1 to 100"),
        }
        for name, (is_valid, expected) in checks.items():
            if not is_valid:
                raise InputError(f"HBase: {name} must be {expected}, not {getattr(self, name)!r}")

    @property
    def configured(self) -> bool:
        return bool(self.host)
