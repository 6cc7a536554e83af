"""A queue of messages whose events may lose a race without losing a message."""

from collections import deque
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
        """A process that waits for nothing else resumes at once, unless another is running."""
        requests = self._requests
        is_awaited = len(requests) == 1 and _has_only_a_process(requests[0])
        if is_awaited and self._env.active_process is None:
            _succeed_now(requests.pop(), item)
        else:
            self._items.append(item)
            self._serve()

    def get(self) -> simpy.Event:
        request = simpy.Event(self._env)
        waiters = request.callbacks = _Waiters()
        waiters.mailbox = self
        waiters.request = request
        waiters.ever = False
        if self._requests or self._items:
            self.enter(request)
        else:
            self._requests.append(request)
        return request

    def enter(self, request: simpy.Event) -> None:
        """A request that was abandoned comes back here if it is waited for again."""
        requests = self._requests
        if request.triggered:
            return
        if requests:
            requests[:] = [own for own in requests if own is not request and _wanted(own)]
        requests.append(request)
        if self._items:
            self._serve()

    def _serve(self) -> None:
        while self._items and self._requests:
            if _wanted(request := self._requests.pop(0)):
                request.succeed(self._items.popleft())


class _Waiters(list[Any]):
    """An event's callbacks, which tell when somebody starts to wait for it."""

    __slots__ = ("ever", "mailbox", "request")
    mailbox: Mailbox
    request: simpy.Event
    ever: bool

    def append(self, callback: Any) -> None:
        list.append(self, callback)
        self.ever = True
        if self.mailbox._requests != [self.request]:
            self.mailbox.enter(self.request)


def _has_only_a_process(request: simpy.Event) -> bool:
    """Whether one process waits for it directly, and so in no race."""
    waiters = request.callbacks
    return len(waiters) == 1 and type(getattr(waiters[0], "__self__", None)) is simpy.Process


def _succeed_now(request: simpy.Event, value: Any) -> None:
    """As `succeed` and then the environment's next step, but without a turn in its queue."""
    (resume,) = request.callbacks
    request._ok = True
    request._value = value
    request.callbacks = None  # type: ignore[assignment]
    resume(request)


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
