"""Builds the SQL."""


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def summary_query(table: str, field: str, seconds: int) -> str:
    column = identifier(field)
    return (
        f"SELECT min({column}) AS min, avg({column}) AS mean, max({column}) AS max "
        f"FROM {identifier(table)} WHERE time >= now() - INTERVAL '{seconds} seconds'"
    )
