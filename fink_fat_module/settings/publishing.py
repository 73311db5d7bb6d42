"""Where the catalog is published: the broker's HBase, and the livestream."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..errors import InputError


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


@dataclass(frozen=True)
class KafkaSettings:
    """Where the livestream of orbits goes."""

    #: Comma-separated host:port pairs. Empty means that there is no livestream.
    servers: str = ""
    topic: str = "fink_sso_orbits_ztf"
    #: How long to wait for the cluster, and for each message to be acknowledged.
    timeout_s: float = 60.0
    #: A file of librdkafka `name=value` lines, for TLS and SASL. It keeps passwords out of these settings.
    client_properties_file: str = ""

    def __post_init__(self) -> None:
        if self.servers and not all(re.fullmatch(r"\s*\S+:\d{1,5}\s*", s) for s in self.servers.split(",")):
            raise InputError(f"Kafka: servers must be comma-separated host:port pairs, not {self.servers!r}")
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}", self.topic):
            raise InputError(
                f"Kafka: topic must be up to 200 letters, digits, '.', '_' or '-', not {self.topic!r}"
            )
        if not 0.1 <= self.timeout_s <= 86400:
            raise InputError(f"Kafka: timeout_s must be from 0.1 to 86400, not {self.timeout_s}")

    @property
    def configured(self) -> bool:
        return bool(self.servers)
