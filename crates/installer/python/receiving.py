"""Turns the pieces that a deploy has uploaded into staged files. Each call is safe to repeat.

The server's API stores only text, and a proxy may take only small requests. So a piece is a JSON list of parts, each
with a file's `path` and `mode`, and its `data` from an `offset` on, in base64.
"""

import base64
import json
import os
from pathlib import Path

from .files import hash_of, move
from .memory import LOCK
from .paths import safe_join
from .work import inbox


def receive(root: Path, deploy: str, pieces: list[int], paths: list[str]) -> dict[str, str]:
    """Unpacks and deletes these pieces, and returns the hashes of those `paths` that are staged.

    It also closes the inbox to other users, since any file may be private.
    """
    work = inbox(root, deploy)
    with LOCK:
        work.parent.mkdir(exist_ok=True)
        work.mkdir(mode=0o700, exist_ok=True)
        for piece in (work / f"piece-{number}.json" for number in pieces):
            if piece.exists():
                for part in json.loads(piece.read_bytes()):
                    file = safe_join(work / "new", part["path"])
                    write_part(file, part["mode"], part["offset"], base64.b64decode(part["data"]))
                piece.unlink()
    return {path: digest for path in paths if (digest := hash_of(safe_join(work / "new", path)))}


def write_part(file: Path, mode: int, offset: int, data: bytes) -> None:
    """Writes data at its place in a file, which is created with this mode if need be."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with open(os.open(file, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), mode), "wb") as output:
        output.seek(offset)
        output.write(data)


def store(root: Path, deploy: str, pieces: list[int], name: str, digest: str, path: str) -> None:
    """Unpacks one of our own files, which was sent under this `name`, and puts it at `path` in one step."""
    staged, target = safe_join(inbox(root, deploy) / "new", name), safe_join(root, path)
    with LOCK:
        if receive(root, deploy, pieces, [name]).get(name) == digest:
            with staged.open("r+b") as file:
                os.fsync(file.fileno())
            if target.is_file():
                staged.chmod(target.stat().st_mode)
            move(staged, target)
        elif hash_of(target) != digest:
            raise OSError(f"{path} did not arrive whole")
