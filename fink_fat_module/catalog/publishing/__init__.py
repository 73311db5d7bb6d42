"""What the HBase and Kafka publishers share. Internal; nothing is imported here, so that it stays light."""
