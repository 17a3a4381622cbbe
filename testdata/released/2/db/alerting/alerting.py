"""Runs each time the database flushes its write-ahead log."""

from typing import Any


def process_writes(
    influxdb3_local: Any,
    table_batches: list[dict[str, Any]],
    args: dict[str, str] | None = None,
) -> None:
    for batch in table_batches:
        influxdb3_local.info(f"{batch['table_name']}: {len(batch['rows'])} rows")
