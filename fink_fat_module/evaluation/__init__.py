"""Measures a linker: the survey simulator, scoring, tuning, and pictures. Internal."""
