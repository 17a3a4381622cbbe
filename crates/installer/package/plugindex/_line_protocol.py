"""Reads line protocol, and refuses what the database refuses."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

TABLE = re.compile(r"(?:\\[^\n]|[^\\, \t\n])+")
KEY = re.compile(r"(?:\\[^\n]|[^\\= \t\n])+")
TAG_VALUE = re.compile(r"(?:\\[^\n]|[^\\, \t\n])+")
STRING = re.compile(r'"((?:\\.|[^\\"])*)"', re.DOTALL)
INTEGER = re.compile(r"-?[0-9]+i|[0-9]+u")
FLOAT = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
BOOLEAN = re.compile(r"true|True|TRUE|t|T|false|False|FALSE|f|F")
TIME = re.compile(r"-?[0-9]+")
SPACES = re.compile(r" +")
COMMA = re.compile(r",")
EQUALS = re.compile(r"=")
END = re.compile(r"\n|\Z")
BETWEEN_LINES = re.compile(r"(?:[ \t\r\n]+|#[^\n]*)*")
SIGNED = range(-(2**63), 2**63)


class Point(NamedTuple):
    table: str
    # The tags and then the fields, each with its kind: tag, float, integer, unsigned, string or boolean.
    columns: dict[str, tuple[str, object]]
    time: int | None


class LineError(ValueError):
    """Line protocol is malformed. `line` and `column` count from 1."""

    def __init__(self, problem: str, text: str, position: int) -> None:
        start = text.rfind("\n", 0, position) + 1
        self.problem = problem
        self.line, self.column = text.count("\n", 0, position) + 1, position - start + 1
        self.excerpt = text[start:].split("\n", 1)[0]
        super().__init__(f"{problem}, at column {self.column} of `{self.excerpt}`")


def parse(text: str) -> Iterator[Point]:
    """Yields the points of line protocol. Raises `LineError` at the first fault."""
    reader = Reader(text)
    while reader.take(BETWEEN_LINES) and reader.position < len(text):
        yield reader.point()


def in_nanoseconds(time: int) -> int:
    """Scales a timestamp as the database's HTTP API does, which guesses the unit from its size."""
    for limit, factor in [(5 * 10**9, 10**9), (5 * 10**12, 10**6), (5 * 10**15, 10**3)]:
        if abs(time) < limit:
            return time * factor
    return time


class Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0

    def point(self) -> Point:
        table = self.name(TABLE, ", ", "a table's name")
        columns: dict[str, tuple[str, object]] = {}
        while self.take(COMMA):
            # A tag may be repeated, and its last value counts.
            key = self.key({}, "a tag")
            columns[key] = ("tag", self.name(TAG_VALUE, ",= ", "the tag's value"))
        self.expect(SPACES, "a space and then a field, such as `value=1`")
        while True:
            key = self.key(columns, "a field")
            columns[key] = self.value()
            # The last field may have a comma after it too.
            if not self.take(COMMA) or self.text[self.position : self.position + 1] in " \n":
                break
        time = None
        if not self.take(END):
            self.expect(SPACES, "a comma, a space or the end of the line")
            time = self.number(self.expect(TIME, "a timestamp"), SIGNED)
            self.take(SPACES)
            self.expect(END, "the end of the line")
        return Point(table, columns, time)

    def key(self, taken: dict[str, tuple[str, object]], what: str) -> str:
        start = self.position
        key = self.name(KEY, ",= ", what)
        if key == "time":
            self.fail("`time` is no name for a tag or a field", start)
        if key in taken:
            self.fail(f"the line has {key} twice", start)
        self.expect(EQUALS, f"`=` and a value for {key}")
        return key

    def value(self) -> tuple[str, object]:
        if found := self.take(STRING):
            return "string", re.sub(r'\\([\\"])', r"\1", found[1])
        if found := self.take(INTEGER):
            if found[0].endswith("u"):
                return "unsigned", self.number(found, range(2**64))
            return "integer", self.number(found, SIGNED)
        if found := self.take(FLOAT):
            if self.text.startswith(("i", "u"), self.position):
                self.fail("an integer field holds a fraction, or an unsigned one a negative number", found.start())
            return "float", float(found[0])
        found = self.expect(BOOLEAN, "a number, a boolean, or a string in double quotes")
        return "boolean", found[0][0] in "tT"

    def name(self, pattern: re.Pattern[str], escapable: str, what: str) -> str:
        found = self.expect(pattern, what)
        name = re.sub(rf"\\([\\{escapable}])", r"\1", found[0])
        if name.endswith("\\"):
            self.fail(f"{what} ends in a backslash", found.end() - 1)
        return name

    def number(self, found: re.Match[str], allowed: range) -> int:
        digits = found[0].rstrip("iu")
        if len(digits) > 100 or int(digits) not in allowed:
            self.fail("the number does not fit in 64 bits", found.start())
        return int(digits)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.text, self.position)
        if found:
            self.position = found.end()
        return found

    def expect(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if found := self.take(pattern):
            return found
        if self.text.startswith("\r", self.position):
            self.fail("the line ends in a carriage return, and needs Unix line endings", self.position)
        self.fail(f"expected {what}", self.position)

    def fail(self, problem: str, position: int) -> NoReturn:
        raise LineError(problem, self.text, position)
