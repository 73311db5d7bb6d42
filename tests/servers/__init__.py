"""Real HBase and Kafka servers on loopback. `python -m tests.servers` starts them for a developer."""
