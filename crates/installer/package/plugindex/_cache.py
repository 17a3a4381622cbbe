"""The fake of `influxdb3_local.cache`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any


class FakeCache:
    """One trigger's cache and the global one, whose entries expire by `clock`."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._entries: dict[tuple[bool, str], tuple[Any, float]] = {}

    def get(self, key: str, default: Any = None, use_global: bool | None = None) -> Any:
        place = place_of(key, use_global)
        if place in self._entries and self._entries[place][1] <= self._clock():
            del self._entries[place]
        return self._entries[place][0] if place in self._entries else default

    def put(self, key: str, value: Any, ttl: float | None = None, use_global: bool | None = None) -> None:
        place = place_of(key, use_global)
        if ttl is not None and not (math.isfinite(ttl) and ttl >= 0):
            raise ValueError(f"a ttl of {ttl} is no span of time")
        self._entries[place] = (value, math.inf if ttl is None else self._clock() + float(ttl))

    def delete(self, key: str, use_global: bool | None = None) -> bool:
        return self._entries.pop(place_of(key, use_global), None) is not None


def place_of(key: object, use_global: object) -> tuple[bool, str]:
    if not isinstance(key, str) or not (use_global is None or isinstance(use_global, bool)):
        raise TypeError("a cache's key must be a str, and `use_global` a bool")
    return bool(use_global), key
