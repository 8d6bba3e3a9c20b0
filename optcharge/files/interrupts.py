"""Keeps Ctrl-C working inside CasADi, which catches it and reports a failure of its own."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Ctrl-C, and the signals by which a caller's own handler stops work that is late or unwanted.
_STOPPING_NAMES = ("SIGINT", "SIGTERM", "SIGALRM")
_STOPPING = [getattr(signal, name) for name in _STOPPING_NAMES if hasattr(signal, name)]


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Raise what a signal's handler raised inside the block, even if compiled code swallowed it.

    So any other failure that leaves the block is a real one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs handlers in the main thread alone.
        return
    handlers = {}
    for number in _STOPPING:
        handler = signal.getsignal(number)
        if callable(handler):
            handlers[number] = handler
    raised: list[BaseException] = []

    def listen(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    try:
        for number in handlers:
            signal.signal(number, listen)
        yield
    finally:
        for number, handler in handlers.items():
            replaced = signal.signal(number, handler)
            if replaced not in (listen, handler):  # A handler has set another, which must stay.
                signal.signal(number, replaced)
        if raised:
            raise raised[0] from None
