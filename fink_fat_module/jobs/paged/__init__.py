"""Continues a paged catalog, part by part. `job.py` is the place to start."""
