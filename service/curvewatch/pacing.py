"""Runs long computations on the event loop without holding it."""

import asyncio
from collections.abc import Generator
from time import perf_counter
from typing import Any, TypeVar

Result = TypeVar("Result")

SLICE_SECONDS = 0.004


async def paced(steps: Generator[Any, None, Result]) -> Result:
    """Run a generator to its end, letting other tasks in every few milliseconds."""
    deadline = perf_counter() + SLICE_SECONDS
    while True:
        try:
            next(steps)
        except StopIteration as end:
            result: Result = end.value
            return result
        if perf_counter() > deadline:
            await asyncio.sleep(0)
            deadline = perf_counter() + SLICE_SECONDS
