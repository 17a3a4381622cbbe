"""The pytest plugin. It only offers two fixtures, and does nothing in a test that does not ask for them."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from .testing import FakeDatabase, Plugin


@pytest.fixture
def influxdb3_local() -> FakeDatabase:
    """A fake of the database, which records what the test's plugins do."""
    return FakeDatabase()


@pytest.fixture
def load_plugin(
    influxdb3_local: FakeDatabase, request: pytest.FixtureRequest
) -> Iterator[Callable[[str | os.PathLike[str]], Plugin]]:
    """A function that loads the plugin at a path, which starts at the test file's folder."""
    with contextlib.ExitStack() as loaded:

        def load(path: str | os.PathLike[str]) -> Plugin:
            plugin = Plugin(Path(request.module.__file__).parent / path, influxdb3_local)
            loaded.callback(plugin.close)
            return plugin

        yield load
