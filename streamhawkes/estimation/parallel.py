"""Run independent replications on all cores, or on any executor such as a Dask client's."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[float], None]


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """`function` of each item, in order. `progress` is called with the fraction done.

    The default is a thread per core, which works as compiled code releases the interpreter lock.
    """
    if executor is None:
        with ThreadPoolExecutor(core_count()) as threads:
            return parallel_map(function, items, threads, progress)
    futures = [executor.submit(function, item) for item in items]
    results = []
    try:
        for future in futures:
            while not future.done():  # once polars is loaded, an untimed wait ignores Ctrl-C
                wait([future], timeout=0.2)
            results.append(future.result())
            if progress:
                progress(len(results) / len(futures))
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results
