"""Starts HBase and Kafka on loopback with empty data, until interrupted."""

import argparse
import signal
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.servers.hbase import HBaseServer
from tests.servers.jars import missing_tools
from tests.servers.kafka import KafkaServer


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.servers", description=__doc__)
    parser.add_argument("--only", choices=["hbase", "kafka"], help="start just this server")
    only = parser.parse_args().only
    if missing_tools():
        sys.exit(f"The servers need {' and '.join(missing_tools())} on the PATH.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting; the first run downloads 150 MB of jars.", flush=True)
    with suppress(KeyboardInterrupt), ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="fink_fat_servers_")))
        if only != "kafka":
            hbase = _start(HBaseServer(folder / "hbase"), running)
            print(f"HBase: host = {hbase.host}, port = {hbase.port}", flush=True)
        if only != "hbase":
            kafka = _start(KafkaServer(folder / "kafka"), running)
            print(f"Kafka: servers = {kafka.servers}", flush=True)
        print(f"Logs are in {folder}. Ctrl-C stops the servers and removes their data.", flush=True)
        signal.pause()


def _start(server, running):
    running.callback(server.stop)
    server.start()
    return server


if __name__ == "__main__":
    main()
