"""
{
    "plugin_type": ["onwrite"],
    "onwrite_args_config": [
        {"name": "min_rows", "example": "10", "description": "Log no batch with fewer rows.", "required": false}
    ]
}
"""

# It runs each time the database flushes its write-ahead log. The docstring tells users which arguments it takes.

from __future__ import annotations

from typing import TYPE_CHECKING

# These are only for editors and mypy. The database does not have this package.
if TYPE_CHECKING:
    from plugindex import InfluxDB3Local, TableBatch


def process_writes(
    influxdb3_local: InfluxDB3Local,
    table_batches: list[TableBatch],
    args: dict[str, str] | None = None,
) -> None:
    min_rows = int((args or {}).get("min_rows", "0"))
    for batch in table_batches:
        if len(batch["rows"]) >= min_rows:
            influxdb3_local.info(f"{batch['table_name']}: {len(batch['rows'])} rows")
