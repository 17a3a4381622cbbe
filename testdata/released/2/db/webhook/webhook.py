"""Forwards alerts to a chat webhook."""

import json
import urllib.request
from typing import Any


def process_request(
    influxdb3_local: Any,
    query_parameters: dict[str, str],
    request_headers: dict[str, str],
    request_body: bytes,
    args: dict[str, str] | None = None,
) -> tuple[dict[str, Any], int]:
    try:
        text = str(json.loads(request_body)["text"])
    except (ValueError, KeyError, TypeError):
        return {"error": 'send JSON such as {"text": "disk full"}'}, 400

    url = (args or {}).get("url")
    if url:
        body = json.dumps({"text": text}).encode()
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        urllib.request.urlopen(request, timeout=10).close()
    influxdb3_local.write(LineBuilder("alerts").string_field("text", text))
    return {"forwarded": bool(url)}, 200
