"""Turns what `process_request` returns into the answer that the database would send."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from typing import Any

from ._database import RefusedError

HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
NOT_IN_HEADER_VALUE = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


@dataclass(frozen=True)
class Answer:
    """An HTTP response. The names of its headers are as the plugin spelt them."""

    status: int
    headers: dict[str, str]
    body: str

    def json(self) -> Any:
        return json.loads(self.body)


def answer_of(result: Any) -> Answer:
    """Returns the answer for a function's result. Raises `RefusedError` if the database could make none."""
    try:
        answer = convert(result)
    except TypeError as error:
        raise RefusedError(f"the database would refuse the answer: {error}") from None
    headers = {}
    for name, value in answer.headers.items():
        if not HEADER_NAME.fullmatch(name):
            raise RefusedError(f"the database would refuse the answer: {name!r} is no name for a header")
        headers[name] = "" if NOT_IN_HEADER_VALUE.search(value) else value
    return Answer(answer.status if 100 <= answer.status <= 999 else 500, headers, answer.body)


def convert(result: Any) -> Answer:
    if is_response_object(result):
        status, body = result.status_code, result.get_data()
        if not isinstance(status, int) or not isinstance(body, str):
            raise TypeError("`status_code` must be an int, and `get_data` must return a str")
        return Answer(status, checked_headers(result.headers), body)
    if isinstance(result, tuple) and 1 <= len(result) <= 3:
        return convert_tuple(*result)
    if isinstance(result, (str, dict, list)):
        return convert_tuple(result)
    if not hasattr(result, "__iter__"):
        raise TypeError(f"it is {type(result).__name__}: return a dict, a list or a str, alone or with a status")
    return Answer(200, {"Content-Type": "text/html"}, "".join(text_of(piece) for piece in result))


def convert_tuple(content: object, *rest: object) -> Answer:
    """Converts a body, which a status or headers or both may follow. Anything else in the status's place is ignored."""
    if isinstance(content, (dict, list)):
        body, kind = json.dumps(content), "application/json"
    else:
        body, kind = str(content), "text/html" if isinstance(content, str) else "text/plain"
    status, headers = 200, {"Content-Type": kind}
    if rest and hasattr(rest[0], "__index__"):
        status = rest[0].__index__()
    elif rest and isinstance(rest[0], dict):
        headers.update(checked_headers(rest[0]))
    if len(rest) == 2:
        headers.update(checked_headers(rest[1]))
    return Answer(status, headers, body)


def is_response_object(result: Any) -> bool:
    """Whether the result declares itself a response in Flask's manner."""
    try:
        return result.__flask_response__() is True
    except Exception:
        return False


def checked_headers(headers: object) -> dict[str, str]:
    if not isinstance(headers, dict) or not all(isinstance(text, str) for text in [*headers, *headers.values()]):
        raise TypeError("its headers must be a dict whose keys and values are each a str")
    return dict(headers)


def text_of(piece: object) -> str:
    """Returns one piece of an iterated body. The database drops any that is not text or UTF-8."""
    try:
        return piece if isinstance(piece, str) else piece.decode() if isinstance(piece, bytes) else ""
    except UnicodeDecodeError:
        return ""
