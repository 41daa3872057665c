"""The operator's keys as they are pressed, from a POSIX terminal or a Windows console."""

import contextlib
import importlib
import os
import queue
import select
import threading
from collections.abc import Callable, Iterator
from types import ModuleType

Typed = Callable[[], bytes | None]  # the keys since the last call in UTF-8, or None once the terminal is gone

_POLL_S = 0.02
_AFTER_E0 = "GHIKMOPQRSstuvw" + "".join(map(chr, range(0x84, 0x94)))  # arrows, Home, End, F11 and the like


def _module(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def keyboard() -> contextlib.AbstractContextManager[Typed | None]:
    """Gives None where nobody can type to this process."""
    # Windows calls NUL a terminal too, but gives it an encoding only where there is a console.
    if os.isatty(0) and os.device_encoding(0):
        if termios := _module("termios"):
            return _terminal(termios)
        if msvcrt := _module("msvcrt"):
            return _console(msvcrt)
    return contextlib.nullcontext()


@contextlib.contextmanager
def _terminal(termios: ModuleType) -> Iterator[Typed | None]:
    import tty

    def typed() -> bytes | None:
        if not select.select([0], [], [], 0)[0]:
            return b""
        try:
            return os.read(0, 256) or None
        except OSError:
            return None

    try:
        foreground = os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        foreground = False
    if not foreground:
        yield None
        return
    before = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield typed
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(0, termios.TCSAFLUSH, before)


@contextlib.contextmanager
def _console(msvcrt: ModuleType) -> Iterator[Typed | None]:
    keys: queue.SimpleQueue[str] = queue.SimpleQueue()
    closing = threading.Event()

    def listen() -> None:
        while not closing.wait(_POLL_S):
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                # A special key is a prefix and a code: Page Down is 0xE0 and Q, and must not stop the survey.
                # The letter a with a grave accent is 0xE0 too. It waits for the next key, hence the thread.
                if key in "\x00\xe0":
                    code = msvcrt.getwch()
                    key = "" if key == "\x00" or code in _AFTER_E0 else key + code
                keys.put(key)

    def typed() -> bytes:
        text = "".join(keys.get() for _ in range(keys.qsize()))
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode()

    threading.Thread(target=listen, daemon=True).start()
    try:
        yield typed
    finally:
        closing.set()
