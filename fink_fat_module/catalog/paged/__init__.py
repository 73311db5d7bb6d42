"""A catalog in pages: small Parquet files, each of one stretch of time and sky. See docs/storage.md."""
