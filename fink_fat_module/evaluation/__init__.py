"""Measures a linker: the survey simulator, scoring, and pictures. Internal."""
