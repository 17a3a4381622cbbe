"""
{
    "plugin_type": ["http"],
    "http_args_config": [
        {"name": "greeting", "example": "Hello", "description": "The word to greet with.", "required": false}
    ]
}
"""

# It answers at /api/v3/engine/ and the path of its trigger. The docstring tells users which arguments it takes.

from typing import Any


def process_request(
    influxdb3_local: Any,
    query_parameters: dict[str, str],
    request_headers: dict[str, str],
    request_body: bytes,
    args: dict[str, str] | None = None,
) -> dict[str, str]:
    name = query_parameters.get("name", "world")
    influxdb3_local.info(f"greeting {name}")
    greeting = (args or {}).get("greeting", "Hello")
    return {"message": f"{greeting}, {name}!"}
