"""One look at the server: its files, its records and its threads. It changes nothing on disk."""

import hashlib
import json
import os
import time
from pathlib import Path

from .memory import process_start
from .reloading import is_stale
from .threads import owners_of, plugin_frames


def survey(root: Path, files: list[str], packages: list[str], triggers: list[dict], salt: str) -> dict:
    """`files` are hashed, with all that was uploaded to their folders. `packages` are multi-file plugins."""
    uploaded = text_of(root / ".plugindex/uploaded.json")
    folders = {path.split("/")[0] for path in files}
    files = files + [path for path in paths_in(uploaded) if path.split("/")[0] in folders]
    receipts = {name: record_in(root / f".plugindex/installed/{name}.json") for name in folders}
    installed = dict(record_in(root / ".plugindex/projects.json").get("files", {}))
    for name, receipt in receipts.items():
        installed |= {f"{name}/{file}": about["hash"] for file, about in receipt.get("files", {}).items()}
    files += [path for path in installed if path.split("/")[0] in folders and ".." not in path.split("/")]
    hashes = {path: digest for path in files if (digest := hash_of(root / path))}
    return {
        "files": hashes,
        "installed": {path: digest for path, digest in installed.items() if hashes.get(path) == digest},
        "sources": [name for name, receipt in receipts.items() if receipt.get("release") and not receipt.get("files")],
        "stale": [name for name in packages if is_stale(root / name)],
        "uploaded": uploaded,
        "deployed": text_of(root / ".plugindex/deployed.json"),
        "config_folders": config_folders(root),
        "started_at": int(process_start() * 1e6) or None,
        "time": time.time_ns() // 1000,
        "threads": [owners_of(frame, root, triggers, salt) for frame in plugin_frames(root)],
    }


def config_folders(root: Path) -> list[str] | None:
    """Where plugins look for a config file with a relative path, unless the plugin directory is among those."""
    environment = os.environ.get("VIRTUAL_ENV")
    fallbacks = [os.environ.get("INFLUXDB3_PLUGIN_DIR"), environment and str(Path(environment).parent)]
    folders = [os.environ["PLUGIN_DIR"]] if os.environ.get("PLUGIN_DIR") else list(filter(None, fallbacks))
    return None if any(Path(folder).resolve() == root.resolve() for folder in folders) else folders


def paths_in(record: str | None) -> list[str]:
    try:
        return [path for path in json.loads(record or "")["files"] if ".." not in path.split("/")]
    except (ValueError, KeyError, TypeError, AttributeError):
        return []


def record_in(file: Path) -> dict:
    try:
        return dict(json.loads(text_of(file) or ""))
    except (OSError, ValueError, TypeError):
        return {}


def text_of(file: Path) -> str | None:
    return file.read_text("utf-8", "replace") if file.is_file() else None


def hash_of(file: Path) -> str | None:
    """Nothing for a file that is missing, or that the server may not read."""
    try:
        return "sha256:" + hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None
    except OSError:
        return None
