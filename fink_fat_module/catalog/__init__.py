"""What lasts: names, the folder on disk, HBase and queries."""
