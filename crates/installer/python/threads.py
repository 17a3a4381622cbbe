"""Which triggers have a run in progress, by the frames of the server's threads."""

import hashlib
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType


def plugin_frames(root: Path) -> list[FrameType]:
    """For each thread in which the server is loading or calling a plugin, the outermost frame of that."""
    found = []
    for innermost in sys._current_frames().values():
        frames = [frame for frame, _ in traceback.walk_stack(innermost)][::-1]
        starts = ("<string>", "<frozen importlib", os.path.join(root, ""))
        frame = next((it for it in frames if os.path.normpath(it.f_code.co_filename).startswith(starts)), None)
        is_plugins_own_thread = frames[0].f_globals.get("__name__") == "threading"
        if frame and not is_plugins_own_thread and "IS_PLUGINDEX" not in frame.f_globals:
            found.append(frame)
    return found


def owners_of(frame: FrameType, root: Path, triggers: list[dict], salt: str) -> list[int]:
    """The positions of the triggers that a frame may belong to. A clue that fits none of them is passed over."""
    code, paths = frame.f_code, {trigger["path"] for trigger in triggers}
    if code.co_filename == "<string>":
        paths = {path for path in paths if not (root / path).is_dir()}
        paths = {path for path in paths if code in code_objects(root / path)} or paths
    else:
        # While one multi-file plugin is imported, all others wait without a frame.
        paths = {path for path in paths if (root / path).is_dir()}
        paths = {path for path in paths if Path(code.co_filename).is_relative_to(root / path)} or paths
    owners = [position for position, trigger in enumerate(triggers) if trigger["path"] in paths]

    def is_called(position: int) -> bool:
        return getattr(frame.f_globals.get(triggers[position]["function"]), "__code__", None) is code

    if not any(map(is_called, owners)):
        return owners
    owners = list(filter(is_called, owners))
    arguments = frame.f_locals.get(code.co_varnames[code.co_argcount - 1]) if code.co_argcount else ()
    if arguments is not None and type(arguments) is not dict:
        return owners
    pairs = sorted((str(key), str(value)) for key, value in (arguments or {}).items())
    text = salt + "".join(f"\0{key}\0{value}" for key, value in pairs)
    fingerprint = "sha256:" + hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()
    return [position for position in owners if triggers[position]["arguments"] == fingerprint] or owners


def code_objects(file: Path) -> Iterator[CodeType]:
    """The code of a single-file plugin, and of every function in it."""
    try:
        pending = [compile(file.read_bytes(), "<string>", "exec", dont_inherit=True)]
    except (OSError, SyntaxError, ValueError):
        return
    while pending:
        yield (code := pending.pop())
        pending += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
