"""Ctrl-C inside CasADi, which catches it and reports a failure of its own."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Ctrl-C, and the signals by which a caller's own handler stops work that is late or no longer wanted.
_STOPPING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)
]


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Raise whatever a signal's handler raised inside the block, even if compiled code has swallowed it.

    So any other failure that leaves the block is a real one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs handlers in the main thread alone.
        return
    handlers = {
        number: handler for number in _STOPPING if callable(handler := signal.getsignal(number))
    }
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
