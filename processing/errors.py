"""The error the science raises for input it cannot work with."""


class ProcessingError(ValueError):
    """Unusable input. The message is one line that names the cause and the mend."""
