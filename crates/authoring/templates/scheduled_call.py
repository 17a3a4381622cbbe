"""
{
    "plugin_type": ["scheduled"],
    "scheduled_args_config": [
        {"name": "table", "example": "heartbeat", "description": "The table to write to.", "required": false}
    ]
}
"""

# It runs on the schedule of its trigger. The docstring tells users which arguments it takes.

from datetime import datetime
from typing import Any


def process_scheduled_call(
    influxdb3_local: Any,
    call_time: datetime,
    args: dict[str, str] | None = None,
) -> None:
    table = (args or {}).get("table", "heartbeat")
    # The database provides LineBuilder: it needs no import.
    influxdb3_local.write(LineBuilder(table).int64_field("alive", 1))
    influxdb3_local.info(f"heartbeat at {call_time}")
