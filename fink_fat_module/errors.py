"""The errors that users are meant to read. Each message is one line that names the cause."""


class FinkFatError(Exception):
    """A failure that is not the input's fault, such as a full disk. The command exits with 1."""


class InputError(FinkFatError, ValueError):
    """Alerts, settings or a catalog folder that cannot be used. The command exits with 2."""
