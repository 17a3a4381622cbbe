"""Flags values outside a range as they are written."""

from typing import Any

FLAGS_TABLE = "out_of_range"


def process_writes(
    influxdb3_local: Any,
    table_batches: list[dict[str, Any]],
    args: dict[str, str] | None = None,
) -> None:
    args = args or {}
    field = args.get("field", "value")
    low, high = float(args.get("min", "-inf")), float(args.get("max", "inf"))

    for batch in table_batches:
        # Our own writes come back here when the trigger is on all tables.
        if batch["table_name"] == FLAGS_TABLE:
            continue
        for row in batch["rows"]:
            value = row.get(field)
            if isinstance(value, (int, float)) and not low <= value <= high:
                line = LineBuilder(FLAGS_TABLE).tag("source", batch["table_name"])
                influxdb3_local.write(line.float64_field("value", float(value)).time_ns(row["time"]))
