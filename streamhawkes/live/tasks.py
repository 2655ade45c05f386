"""Tasks that live and fail together."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any


class Tasks:
    """Unlike a `TaskGroup`, it cancels what is left at the end, and raises a failure as it is."""

    async def __aenter__(self) -> "Tasks":
        self._owner = asyncio.current_task()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None
        self._is_ending = self._has_interrupted = False
        return self

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._note_end)
        return task

    async def __aexit__(self, *_: object) -> None:
        self._is_ending = True
        await cancel(*self._tasks)
        if self._has_interrupted and self._owner:
            self._owner.uncancel()
        if self._failure:
            raise self._failure from self._failure.__cause__

    def _note_end(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) and not self._failure:
            self._failure = error
            if self._owner and not self._is_ending:
                self._has_interrupted = self._owner.cancel()


async def cancel(*tasks: asyncio.Task[None]) -> None:
    """Wait until they have ended, even if the caller is itself cancelled meanwhile."""
    is_cancelled = False
    # Again if need be: before Python 3.12, `wait_for` can swallow a cancellation.
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=3)
        except asyncio.CancelledError:
            is_cancelled = True
    if is_cancelled:
        raise asyncio.CancelledError


async def wait_until(condition: Callable[[], bool], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.01)
