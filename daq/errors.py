"""The error for a mistake that the user can mend, and the warning."""

import importlib.util
import sys

from processing.errors import ProcessingError


class UserError(Exception):
    """The message is one line that names the cause and the mend. The command line exits 2 with it."""


def warn(message: str) -> None:
    """Tell the user what was left out or assumed, where no result carries it back to the command."""
    print(f"Warning: {message}", file=sys.stderr)


def needs(extra: str, *modules: str) -> None:
    """Call before importing what only an extra installs."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise UserError(f"this needs {module}; from the checkout, run `pip install '.[{extra}]'`")


def user_message(error: BaseException) -> str | None:
    """The one line to show for `error`, or None where it is a fault of ours and needs its traceback."""
    from drivers.errors import DeviceError  # the drivers are slow to load

    if isinstance(error, UserError | ProcessingError | DeviceError):
        return " ".join(str(error).split())
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}"
    return None
