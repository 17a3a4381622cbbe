"""Reports on the server's files, records and threads, in one call. It changes nothing on disk."""

import contextlib
import json
import os
import sys
import time
from pathlib import Path

from .files import hash_of, parses
from .memory import process_start
from .own_threads import own_threads
from .paths import links_in, prefixes, safe_join
from .reloading import is_stale
from .threads import matching_triggers, plugin_frames


def survey(root: Path, files: list[str], configs: list[str], packages: list[str], triggers: list[dict], salt: str) -> dict:
    """Hashes `files`, checks the multi-file plugins `packages`, and matches running threads to `triggers`.

    The result has:
    files: the hash of each of `files` that exists, and of all that was uploaded or installed in their folders.
    modified: when each of `files` was last written.
    parses: whether each of `configs` parses, where that can be told.
    installed: the hashed files that are still as a sync on the server installed them.
    sources: the folders that are a path plugin's source.
    stale: the `packages` whose code in memory may be older than that on disk.
    uploaded, deployed: the text of `uploaded.json` and `deployed.json`.
    config_folders: see that function.
    started_at, time: when the server started, and the present, in microseconds since 1970.
    starts: when an earlier release of this script saw each trigger being made, by `NAME in DATABASE`.
    threads: for each thread in a run, the result of `matching_triggers`.
    own_threads: see that function.
    roots: the absolute spellings of `root`.
    links: see `links_in`. They are looked for only if there are `files`.
    """
    modified = {}
    for path in files:
        with contextlib.suppress(OSError):
            modified[path] = max((root / path).stat().st_mtime_ns // 1000, 0)
    uploaded = read_text(root / ".plugindex/uploaded.json")
    folders = {path.split("/")[0] for path in files}
    files = files + [path for path in uploaded_paths(uploaded) if path.split("/")[0] in folders]
    receipts = {name: read_json(root / f".plugindex/installed/{name}.json") for name in folders}
    installed = dict(read_json(root / ".plugindex/projects.json").get("files", {}))
    for name, receipt in receipts.items():
        installed |= {f"{name}/{file}": about["hash"] for file, about in receipt.get("files", {}).items()}
    files += [path for path in installed if path.split("/")[0] in folders and ".." not in path.split("/")]
    hashes = {path: digest for path in set(files) if (digest := hash_of(root / path))}
    return {
        "files": hashes,
        "modified": modified,
        "parses": {path: verdict for path in configs if (verdict := parses(safe_join(root, path))) is not None},
        "installed": {path: digest for path, digest in installed.items() if hashes.get(path) == digest},
        "sources": [name for name, receipt in receipts.items() if receipt.get("release") and not receipt.get("files")],
        "stale": [name for name in packages if is_stale(root / name)],
        "uploaded": uploaded,
        "deployed": read_text(root / ".plugindex/deployed.json"),
        "config_folders": config_folders(root),
        "started_at": int(process_start() * 1e6) or None,
        "time": time.time_ns() // 1000,
        "threads": [matching_triggers(frame, root, triggers, salt) for frame in plugin_frames(root)],
        "starts": {name: int(start * 1e6) for name, start in vars(sys).get("plugindex_started", {}).items()},
        "own_threads": own_threads(root, {trigger["path"] for trigger in triggers} | set(packages)),
        "roots": prefixes(root),
        "links": links_in(root) if files else {},
    }


def config_folders(root: Path) -> list[str] | None:
    """Returns where plugins look for a config file with a relative path, or None if `root` is among those."""
    environment = os.environ.get("VIRTUAL_ENV")
    fallbacks = [os.environ.get("INFLUXDB3_PLUGIN_DIR"), environment and str(Path(environment).parent)]
    folders = [os.environ["PLUGIN_DIR"]] if os.environ.get("PLUGIN_DIR") else list(filter(None, fallbacks))
    return None if any(Path(folder).resolve() == root.resolve() for folder in folders) else folders


def uploaded_paths(record: str | None) -> list[str]:
    """Returns the paths in the text of `uploaded.json`, except any with `..`. A damaged text has none."""
    try:
        return [path for path in json.loads(record or "")["files"] if ".." not in path.split("/")]
    except (ValueError, KeyError, TypeError, AttributeError):
        return []


def read_json(file: Path) -> dict:
    """Returns the JSON object in a file, or an empty one if the file is missing or damaged."""
    try:
        return dict(json.loads(read_text(file) or ""))
    except (OSError, ValueError, TypeError):
        return {}


def read_text(file: Path) -> str | None:
    """Returns a file's text, or None if there is no such file."""
    return file.read_text("utf-8", "replace") if file.is_file() else None
