"""Solar System science module for the Fink alert broker."""

__version__ = "0.1.0"
