"""Summarises the last window of a table."""

from datetime import datetime
from typing import Any

from .query import summary_query


def process_scheduled_call(
    influxdb3_local: Any,
    call_time: datetime,
    args: dict[str, str] | None = None,
) -> None:
    args = args or {}
    table, field = args.get("table", "readings"), args.get("field", "value")
    for row in influxdb3_local.query(summary_query(table, field, int(args.get("seconds", "60")))):
        if row.get("mean") is not None:
            line = LineBuilder(f"{table}_rollup").tag("field", field)
            for name in ("min", "mean", "max"):
                line = line.float64_field(name, float(row[name]))
            influxdb3_local.write(line)
