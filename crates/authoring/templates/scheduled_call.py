"""
{
    "plugin_type": ["scheduled"],
    "scheduled_args_config": [
        {"name": "table", "example": "heartbeat", "description": "The table to write to.", "required": false}
    ]
}
"""

# It runs on the schedule of its trigger. The docstring tells users which arguments it takes.

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING

# These are only for editors and mypy. The database does not have this package, and provides LineBuilder itself.
if TYPE_CHECKING:
    from plugindex import InfluxDB3Local, LineBuilder


def process_scheduled_call(
    influxdb3_local: InfluxDB3Local,
    call_time: datetime,
    args: dict[str, str] | None = None,
) -> None:
    table = (args or {}).get("table", "heartbeat")
    influxdb3_local.write(LineBuilder(table).int64_field("alive", 1))
    influxdb3_local.info(f"heartbeat at {call_time}")
