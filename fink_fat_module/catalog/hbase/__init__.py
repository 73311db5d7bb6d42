"""The catalog in the broker's HBase tables. Nothing is imported here, so that `settings` stays light."""
