"""Which of a night's alerts are one body's. `proposing.py` is the place to start."""
