"""One suite for the fake and, if PLUGINDEX_TEST_INFLUXDB3 names it, for the real database.

With PLUGINDEX_TEST_BLESS too, the real database's outcomes are written to `expected.json`.
"""

import json
import os
import time
from pathlib import Path

import pytest
from cases import CALLS, RESPONSES
from plugindex.testing import FakeDatabase, Plugin, RefusedError
from real_database import RealDatabase

HERE = Path(__file__).parent
REAL = os.environ.get("PLUGINDEX_TEST_INFLUXDB3")
# `T` stands for a table of the case's own.
LINES = [
    'T,b=1,a=x f=1.5,i=-1i,u=1u,s="é",t=true 1700000000000000000',
    "T f=1\nT g=2i",
    "# note\n\n  T f=1\n\n",
    "T   f=1   1700000000   ",
    "T f=1 ",
    *(f"T f=1 {time}" for time in (0, -1, 1700000000, 1700000000000, 1700000000000000, 2**63, "1.5", "now", "1 2")),
    *(f"T f={value}" for value in ("1e3", "1E-3", "1.5e+3", "-0", "01", "1.", ".5", "+1", "1e", "1e999", "nan", "inf")),
    *(f"T f={value}" for value in (f"{2**63 - 1}i", f"{2**63}i", f"{2**64 - 1}u", f"{2**64}u", "-1u", "1.5i", "1I")),
    *(f"T f={value}" for value in ("t", "T", "True", "TRUE", "F", "false", "tRUE", "yes", "'a'", "", "a")),
    *(f"T f={value}" for value in ('""', '"a b,c=d"', r'"a\"b"', r'"a\\"', r'"a\nb"', '"a\nb"', '"a', '"a"b')),
    r"T\,x\ y,a\,\=\ b=c\,\=\ d e\,\=\ f=1",
    r"T\=x\y,a\b=c\d e\f=1",
    r"T\\x,a\\b=c\\d e\\f=1",
    r"T,a=b\\ f=1",
    'T,a="b" "f"=1',
    "T,a=b=c f=1",
    "T,a,b=c f=1",
    "T a,b=1",
    "T=x f=1",
    "T,a= f=1",
    "T,=a f=1",
    "T,a f=1",
    "T, f=1",
    "T,a=b, f=1",
    "T f=1,",
    "T f=1, 1",
    "T f=1,,g=1",
    "T f=1, g=1",
    "T =1",
    "T",
    "T,a=b",
    "T\tf=1",
    "T,a=b\tc f=1",
    "T f=1\r\n",
    "T f=1 1\r\n",
    "T f=1,f=2",
    "T,a=1,a=2 f=1",
    "T,a=1 a=1",
    "T time=1",
    "T,time=1 f=1",
    "T f=1\nT f=1i",
    "T,a=1 f=1\nT a=1",
    "T f=1\nT f",
]


@pytest.fixture(scope="module", params=["real", "fake"] if REAL else ["fake"])
def plugin(request, tmp_path_factory):
    if request.param == "fake":
        plugin = Plugin(HERE / "cases.py", FakeDatabase("lab"))
        request.addfinalizer(plugin.close)
    else:
        plugin = RealDatabase(REAL, tmp_path_factory.mktemp("database"), HERE / "cases.py")
        request.addfinalizer(plugin.close)
        plugin.start_triggers()
    return plugin


def check(plugin, name, outcome):
    file = HERE / "expected.json"
    expected = json.loads(file.read_text("utf-8"))
    if isinstance(plugin, RealDatabase) and os.environ.get("PLUGINDEX_TEST_BLESS"):
        expected[name] = outcome
        file.write_text(json.dumps(expected, indent=1, ensure_ascii=False, sort_keys=True) + "\n", "utf-8")
    assert outcome == expected[name]


@pytest.mark.parametrize("name", CALLS)
def test_call(plugin, name):
    check(plugin, f"call: {name}", plugin.request(query={"call": name}).json()[0])


@pytest.mark.parametrize("name", RESPONSES)
def test_response(plugin, name):
    try:
        answer = plugin.request(query={"response": name})
        headers = sorted(f"{name.lower()}: {value}" for name, value in answer.headers.items())
        outcome = f"{answer.status} {headers} {answer.body}"
    except (RefusedError, ConnectionError):
        outcome = "refused"
    check(plugin, f"response: {name}", outcome)


@pytest.mark.parametrize(("number", "lines"), list(enumerate(LINES)))
def test_line_protocol(plugin, number, lines):
    table = f"{number:03}"
    starts = [line.replace("T", table, 1) if line.lstrip().startswith("T") else line for line in lines.split("\n")]
    try:
        plugin.write("\n".join(starts))
    except (RefusedError, ValueError):
        return check(plugin, f"lines: {lines}", "refused")
    for _ in range(200):
        if batch := plugin.request(query={"batches": table}).json()[0]:
            break
        time.sleep(0.05)
    check(plugin, f"lines: {lines}", batch.replace(table, "T", 1))


def test_request(plugin):
    answer = plugin.request(b"\xff", {"a": "b c"}, {"X-Case": "Value", "Authorization": "Bearer a"})
    check(plugin, "request", answer.json()[0])
