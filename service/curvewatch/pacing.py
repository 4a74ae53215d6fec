"""Runs long computations on the event loop without holding it."""

import asyncio
import gc
from collections.abc import Awaitable, Callable, Generator
from time import perf_counter
from typing import Any, TypeVar

Result = TypeVar("Result")

SLICE_SECONDS = 0.004
# A request needs several turns of the loop. After a long step it gets them all at once.
LONG_SECONDS = 0.03
REST_SECONDS = 0.003


async def paced(
    steps: Generator[Any, None, Result], meanwhile: Callable[[], Awaitable[None]] | None = None
) -> Result:
    """Run a generator to its end, letting other tasks in between its steps.

    `meanwhile` is awaited now and then, if it takes long.
    """
    began = interrupted = perf_counter()
    while True:
        try:
            next(steps)
        except StopIteration as end:
            result: Result = end.value
            return result
        if (held := perf_counter() - began) > SLICE_SECONDS:
            await asyncio.sleep(REST_SECONDS if held > LONG_SECONDS else 0)
            if meanwhile and perf_counter() - interrupted > LONG_SECONDS:
                await meanwhile()
                interrupted = perf_counter()
            began = perf_counter()


def shorten_collections() -> None:
    """Keep Python's cycle collector from walking a whole fleet, which holds up every request.

    What survives a long collection is left out of later ones. It is still freed when its last
    reference goes.
    """
    began = 0.0

    def watch(phase: str, collection: dict[str, int]) -> None:
        nonlocal began
        if phase == "start":
            began = perf_counter()
        elif collection["generation"] == 2 and perf_counter() - began > LONG_SECONDS:
            gc.freeze()

    gc.freeze()
    gc.callbacks.append(watch)
