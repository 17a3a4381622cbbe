"""What a test's author sees: the fixtures, the records of the fake, and how plugins are loaded."""

import builtins
import sys
from datetime import datetime, timezone

import pytest
from plugindex.testing import RefusedError

pytest_plugins = ["pytester"]

COUNTER = "def process_request(db, query, headers, body, args):\n    CALLS.append(1)\n    return CALLS\n"


@pytest.fixture
def scheduled(load_plugin, tmp_path):
    def with_body(*lines):
        (tmp_path / "job.py").write_text("def process_scheduled_call(db, at, args):\n    " + "\n    ".join(lines))
        return load_plugin(tmp_path / "job.py")

    return with_body


def test_logs_and_writes_are_recorded(scheduled, influxdb3_local):
    line = "LineBuilder('t').int64_field('f', 1)"
    plugin = scheduled("db.warn(at.timestamp(), args)", f"db.write({line})", f"db.write_to_db('other', {line})")
    plugin.schedule(datetime(2026, 1, 1, microsecond=5, tzinfo=timezone.utc), {"a": "1"})
    assert influxdb3_local.logs == [("WARN", "1767225600.0 {'a': '1'}")]
    assert influxdb3_local.writes == influxdb3_local.writes_to("other") == ["t f=1i"]


@pytest.mark.parametrize(
    ("last_line", "error"),
    [("1 / 0", ZeroDivisionError), ("db.write(LineBuilder('t').int64_field('f', 1.5))", RefusedError)],
)
def test_a_failed_run_leaves_only_its_synchronous_writes(scheduled, influxdb3_local, last_line, error):
    lines = "db.write(LineBuilder('a').bool_field('f', 1))", "db.write_sync(LineBuilder('b').bool_field('f', 1), True)"
    with pytest.raises(error):
        scheduled(*lines, last_line).schedule()
    assert influxdb3_local.writes == ["b f=t"]


def test_queries_get_the_last_rows_that_fit(influxdb3_local):
    influxdb3_local.answer("", [])
    influxdb3_local.answer("FROM cpu", [{"usage": 1}])
    influxdb3_local.query("SELECT * FROM cpu")[0]["usage"] = 2
    assert influxdb3_local.query("SELECT * FROM cpu") == [{"usage": 1}]
    assert influxdb3_local.query("SELECT * FROM disk") == []
    assert influxdb3_local.queries[-1] == "SELECT * FROM disk"


def test_the_cache_expires_as_time_is_advanced(influxdb3_local):
    influxdb3_local.cache.put("a", 1, ttl=3600)
    influxdb3_local.advance(1800)
    assert influxdb3_local.cache.get("a") == 1
    influxdb3_local.advance(1800)
    assert influxdb3_local.cache.get("a") is None


def test_a_file_forgets_its_state_and_a_package_keeps_it(load_plugin, tmp_path):
    (tmp_path / "single.py").write_text(f"CALLS = []\n{COUNTER}")
    (tmp_path / "checkout").mkdir()
    (tmp_path / "checkout/manifest.toml").write_text('[plugin]\nversion = "1.0.0"\nname = "counter"\n')
    (tmp_path / "checkout/state.py").write_text("CALLS = []")
    (tmp_path / "checkout/__init__.py").write_text(f"from counter.state import CALLS\n{COUNTER}")
    for path, expected in [("", [1]), ("checkout", [1, 1]), ("checkout/__init__.py", [1, 1])]:
        plugin = load_plugin(tmp_path / path)
        plugin.request()
        assert plugin.request().json() == expected


def test_bad_line_protocol_is_pointed_at(scheduled):
    with pytest.raises(ValueError, match="at column 5 of `t f=x`"):
        scheduled("pass").write("t f=1\nt f=x")


def test_nothing_is_left_for_other_tests(pytester):
    pytester.makepyfile(
        **{"parts/__init__": "from . import inner\ndef process_scheduled_call(*_): LineBuilder", "parts/inner": ""},
        test_it="""
            import builtins, sys
            def test_before(): assert not hasattr(builtins, "LineBuilder")
            def test_plugin(load_plugin): load_plugin("parts").schedule()
            def test_after(): assert not hasattr(builtins, "LineBuilder") and "parts.inner" not in sys.modules
        """,
    )
    pytester.runpytest_subprocess("-p", "plugindex._fixtures").assert_outcomes(passed=3)
    assert not hasattr(builtins, "LineBuilder") and "parts" not in sys.modules
