"""The class that the database gives every plugin as a built-in name."""

from __future__ import annotations


class InfluxDBError(Exception):
    """A line cannot be built. These classes have the database's names, which a plugin cannot import."""


class InvalidMeasurementError(InfluxDBError):
    pass


class InvalidKeyError(InfluxDBError):
    pass


class InvalidLineError(InfluxDBError):
    pass


class LineBuilder:
    """Builds one line of line protocol. Each method but `build` returns the builder."""

    def __init__(self, measurement: str) -> None:
        if " " in measurement:
            raise InvalidMeasurementError(f"the table name {measurement!r} has a space")
        self.measurement = measurement
        self.tags: dict[str, str] = {}
        self.fields: dict[str, str] = {}
        self._timestamp_ns: int | None = None

    def tag(self, key: str, value: str) -> LineBuilder:
        self.tags[checked(key)] = str(value)
        return self

    def int64_field(self, key: str, value: int) -> LineBuilder:
        return self._field(checked(key), f"{value}i")

    def uint64_field(self, key: str, value: int) -> LineBuilder:
        checked(key)
        if value < 0:
            raise ValueError(f"the unsigned field {key!r} is negative")
        return self._field(key, f"{value}u")

    def float64_field(self, key: str, value: float) -> LineBuilder:
        return self._field(checked(key), str(value) if value % 1 else f"{int(value)}.0")

    def string_field(self, key: str, value: str) -> LineBuilder:
        return self._field(checked(key), '"' + escaped(value, '\\"') + '"')

    def bool_field(self, key: str, value: bool) -> LineBuilder:
        return self._field(checked(key), "t" if value else "f")

    def time_ns(self, timestamp_ns: int) -> LineBuilder:
        """Sets the time, in nanoseconds since 1970. Without it, the line gets the time at which it is stored."""
        self._timestamp_ns = timestamp_ns
        return self

    def build(self) -> str:
        series = [escaped(self.measurement, ", ")]
        series += [key + "=" + escaped(value, "\\,= ") for key, value in self.tags.items()]
        fields = [escaped(key, "\\,= ") + "=" + value for key, value in self.fields.items()]
        if not fields:
            raise InvalidLineError(f"the line {','.join(series)!r} has no field")
        time = [] if self._timestamp_ns is None else [str(self._timestamp_ns)]
        return " ".join([",".join(series), ",".join(fields), *time])

    def _field(self, key: str, text: str) -> LineBuilder:
        self.fields[key] = text
        return self


def checked(key: str) -> str:
    """Returns a tag's or a field's key, unless the database's builder would refuse it."""
    if not key or any(character in key for character in " ,="):
        raise InvalidKeyError(f"the key {key!r} is empty, or has a space, a comma or an equals sign")
    return key


def escaped(text: str, characters: str) -> str:
    """Puts a backslash before each of these characters. A backslash itself must come first among them."""
    for character in characters:
        text = text.replace(character, "\\" + character)
    return text
