"""Loads plugins as the database does: a file by running its text, a directory by importing it.

Usage: host.py PLUGIN_DIR [PATH FUNCTION]...  It calls each function, and prints what the plugin does.
"""

import builtins
import datetime
import importlib
import pathlib
import sys


class LineBuilder:
    """Records the table, and the arguments of every method that is called."""

    def __init__(self, table):
        self.parts = [table]

    def __getattr__(self, method):
        return lambda *values: self.parts.append("=".join(map(str, values))) or self


class Database:
    """What a plugin gets as `influxdb3_local`."""

    def info(self, message):
        print("  info", message)

    def write(self, line):
        print("  write", *line.parts)

    def query(self, sql):
        return [{"min": 1, "mean": 2, "max": 3}]


ARGUMENTS = {
    "process_writes": (
        [{"table_name": "rooms", "rows": [{"time": 1, "value": 5}, {"time": 2, "value": 50}]}],
        {"max": "35"},
    ),
    "process_scheduled_call": (datetime.datetime(2026, 1, 1), None),
    "process_request": ({"name": "you"}, {}, b'{"text": "disk full"}', None),
}

builtins.LineBuilder = LineBuilder
plugin_dir = pathlib.Path(sys.argv[1])
for path, trigger in zip(sys.argv[2::2], sys.argv[3::2]):
    print(path)
    if (plugin_dir / path).is_dir():
        sys.path.insert(0, str(plugin_dir))
        names = vars(importlib.import_module(path))
    else:
        names = {}
        exec((plugin_dir / path).read_text(encoding="utf-8"), names)
    print("  returned", names[trigger](Database(), *ARGUMENTS[trigger]))
