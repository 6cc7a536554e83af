"""A queue of messages whose events may lose a race without losing a message."""

from collections import deque
from collections.abc import Callable
from typing import Any

import simpy
from simpy.events import Condition


class Mailbox:
    """Unlike a `simpy.Store`, it gives nothing to a request that nobody waits for any more."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self._items: deque[Any] = deque()
        self._requests: list[simpy.Event] = []

    def put(self, item: Any) -> None:
        self._items.append(item)
        self._serve()

    def get(self) -> simpy.Event:
        request = self._env.event()
        request.callbacks = _Waiters(lambda: self._enter(request))
        self._enter(request)
        return request

    def _enter(self, request: simpy.Event) -> None:
        """A request that was abandoned comes back here if it is waited for again."""
        if not request.triggered:
            self._requests = [own for own in self._requests if own is not request and _wanted(own)]
            self._requests.append(request)
            self._serve()

    def _serve(self) -> None:
        while self._items and self._requests:
            if _wanted(request := self._requests.pop(0)):
                request.succeed(self._items.popleft())


class _Waiters(list[Any]):
    """An event's callbacks, which tell when somebody starts to wait for it."""

    def __init__(self, on_wait: Callable[[], None]) -> None:
        self.on_wait, self.ever = on_wait, False

    def append(self, callback: Any) -> None:
        super().append(callback)
        self.ever = True
        self.on_wait()


def _wanted(request: simpy.Event) -> bool:
    return not request.callbacks.ever or _awaited(request)  # type: ignore[attr-defined]


def _awaited(event: simpy.Event) -> bool:
    """Whether the event would still wake a process, by itself or through a race that is open."""
    for callback in event.callbacks:
        waiter = getattr(callback, "__self__", None)
        if not isinstance(waiter, Condition):
            return True
        # A race lists itself among its own callbacks; with no others, it is yet to be yielded.
        is_open = waiter is not event and not waiter.triggered
        if is_open and (len(waiter.callbacks) <= 1 or _awaited(waiter)):
            return True
    return False
