"""The cases that every system gets, and the loop that offers them."""

import asyncio
import itertools
import statistics
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

STEPS = ("a", "b", "c")
DATA_BYTES = 200

Data = dict[str, Any]
Request = Callable[[], Awaitable[None]]

numbers = itertools.count(1)


def data_of(number: int) -> Data:
    """200 bytes as compact JSON, and different for each case."""
    return {"id": f"{number:012}", "text": "x" * (DATA_BYTES - len('{"id":"000000000000","text":""}'))}


def finished(number: int) -> Data:
    """A case's data after all its steps."""
    return data_of(number) | dict.fromkeys(STEPS, 1)


def expect(found: object, expected: object) -> None:
    if found != expected:
        raise AssertionError(f"expected {expected!r:.500}, and found {found!r:.500}")


@dataclass
class Timing:
    per_second: float
    median_ms: float
    longest_ms: float


async def offer(lanes: list[Request], is_over: Callable[[], bool]) -> Timing:
    """Each lane makes one request after another, and at least one."""
    waits: list[float] = []

    async def repeat(request: Request) -> None:
        while True:
            sent = time.perf_counter()
            await request()
            waits.append(time.perf_counter() - sent)
            if is_over():
                return

    began = time.perf_counter()
    await asyncio.gather(*map(repeat, lanes))
    return Timing(len(waits) / (time.perf_counter() - began), statistics.median(waits) * 1000, max(waits) * 1000)


def after(seconds: float) -> Callable[[], bool]:
    deadline = time.perf_counter() + seconds
    return lambda: time.perf_counter() > deadline
