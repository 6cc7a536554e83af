"""Stopping code that never gives control back."""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Runaway(BaseException):
    """A program has met a limit. Its own `except Exception` does not swallow this."""


@contextmanager
def watchdog(turn: Callable[[], object], seconds: float) -> Iterator[None]:
    """Raise `Runaway` in this thread once `turn()` has been one object for `seconds` of CPU time.

    None means that nothing is running. CPU time stands still in a debugger, and a signal would
    not reach the threads of a Dask worker.
    """
    watched, done = ctypes.c_ulong(threading.get_ident()), threading.Event()

    def watch() -> None:
        seen, since = None, 0.0
        while not done.wait(min(seconds / 4, 0.5)):
            if (now := turn()) is None or now is not seen:
                seen, since = now, time.process_time()
            elif time.process_time() - since > seconds:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(watched, ctypes.py_object(Runaway))
                seen = None

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
