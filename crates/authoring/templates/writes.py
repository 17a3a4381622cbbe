"""
{
    "plugin_type": ["onwrite"],
    "onwrite_args_config": [
        {"name": "min_rows", "example": "10", "description": "Log no batch with fewer rows.", "required": false}
    ]
}
"""

# It runs each time the database flushes its write-ahead log. The docstring tells users which arguments it takes.

from typing import Any


def process_writes(
    influxdb3_local: Any,
    table_batches: list[dict[str, Any]],
    args: dict[str, str] | None = None,
) -> None:
    min_rows = int((args or {}).get("min_rows", "0"))
    for batch in table_batches:
        if len(batch["rows"]) >= min_rows:
            influxdb3_local.info(f"{batch['table_name']}: {len(batch['rows'])} rows")
