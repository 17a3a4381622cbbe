"""
{
    "plugin_type": ["http"],
    "http_args_config": [
        {"name": "greeting", "example": "Hello", "description": "The word to greet with.", "required": false}
    ]
}
"""

# It answers at /api/v3/engine/ and the path of its trigger. The docstring tells users which arguments it takes.

from __future__ import annotations

from typing import TYPE_CHECKING

# These are only for editors and mypy. The database does not have this package.
if TYPE_CHECKING:
    from plugindex import InfluxDB3Local, Response


def process_request(
    influxdb3_local: InfluxDB3Local,
    query_parameters: dict[str, str],
    request_headers: dict[str, str],
    request_body: bytes,
    args: dict[str, str] | None = None,
) -> Response:
    name = query_parameters.get("name", "world")
    influxdb3_local.info(f"greeting {name}")
    greeting = (args or {}).get("greeting", "Hello")
    return {"message": f"{greeting}, {name}!"}
