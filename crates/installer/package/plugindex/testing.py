"""Runs a plugin as the database would, against a fake of it. The pytest fixtures give these."""

from ._database import FakeDatabase, RefusedError
from ._plugin import Plugin
from ._responses import Answer

__all__ = ["Answer", "FakeDatabase", "Plugin", "RefusedError"]
