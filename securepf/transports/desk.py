"""An executor that works on the thread that made it, while an event loop runs on another."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")


class Desk(Executor):
    """Parties compute here, since a signal can stop one only on the main thread. They do so one at
    a time, since those in one process share counters and caches."""

    def __init__(self) -> None:
        self.halted: str | None = None  # why a party was stopped. The others need not try, then.
        self._work: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    def submit(self, work: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        future: Future[T] = Future()
        self._work.put(partial(_settle, future, partial(work, *arguments, **keywords)))
        return future

    def serve(self, client: Callable[[], T]) -> T:
        """Run `client` on a new thread, and do the work that it submits until it returns."""
        future: Future[T] = Future()
        future.add_done_callback(lambda _: self._work.put(None))
        Thread(target=_settle, args=(future, client), daemon=True).start()
        while work := self._work.get():
            work()
        return future.result()


def _settle(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
