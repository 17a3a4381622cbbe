"""Finds out which triggers have a run in progress, from the stack frames of the server's threads."""

import hashlib
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType

from .paths import is_under, prefixes


def plugin_frames(root: Path) -> list[FrameType]:
    """Returns the outermost plugin frame of each thread in which the server is loading or calling a plugin.

    Threads that a plugin has started itself are left out, and so is this script.
    """
    found = []
    folder = prefixes(root)
    for innermost in sys._current_frames().values():
        frames = [frame for frame, _ in traceback.walk_stack(innermost)][::-1]
        in_plugin = (
            frame
            for frame in frames
            if (file := frame.f_code.co_filename).startswith(("<string>", "<frozen importlib")) or is_under(file, folder)
        )
        frame = next(in_plugin, None)
        is_plugins_own_thread = frames[0].f_globals.get("__name__") == "threading"
        if frame and not is_plugins_own_thread and "IS_PLUGINDEX" not in frame.f_globals:
            found.append(frame)
    return found


def matching_triggers(frame: FrameType, root: Path, triggers: list[dict], salt: str) -> dict:
    """Returns the positions of the `triggers` that a frame may be running, and whether it `is_stray`.

    It narrows them down by the plugin's code, then by the function, and then by a salted hash of the arguments. A clue
    that fits none of the triggers is ignored, since a plugin may change its arguments, but makes the run a stray one.
    """
    code = frame.f_code
    paths = {trigger["path"] for trigger in triggers}
    # The server runs a single-file plugin from a string, so its frames have no file name.
    if code.co_filename == "<string>":
        paths = {path for path in paths if not (root / path).is_dir()}
        fitting = {path for path in paths if code in code_objects(root / path)}
    else:
        # While one multi-file plugin is imported, all others wait without a frame.
        paths = {path for path in paths if (root / path).is_dir()}
        fitting = {path for path in paths if is_under(code.co_filename, prefixes(root / path))}
    matches = [position for position, trigger in enumerate(triggers) if trigger["path"] in (fitting or paths)]

    def is_called(position: int) -> bool:
        """Whether the frame is running the function that this trigger calls."""
        return getattr(frame.f_globals.get(triggers[position]["function"]), "__code__", None) is code

    if not any(map(is_called, matches)):
        return {"triggers": matches, "is_stray": not fitting}
    matches = list(filter(is_called, matches))
    # The trigger's arguments are the function's last parameter.
    arguments = frame.f_locals.get(code.co_varnames[code.co_argcount - 1]) if code.co_argcount else ()
    if arguments is not None and type(arguments) is not dict:
        return {"triggers": matches, "is_stray": not fitting}
    pairs = sorted((str(key), str(value)) for key, value in (arguments or {}).items())
    text = salt + "".join(f"\0{key}\0{value}" for key, value in pairs)
    fingerprint = "sha256:" + hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()
    exact = [position for position in matches if triggers[position]["arguments"] == fingerprint]
    return {"triggers": exact or matches, "is_stray": not (fitting and exact)}


def code_objects(file: Path) -> Iterator[CodeType]:
    """Yields the compiled code of a single-file plugin, and of every function in it."""
    try:
        pending = [compile(file.read_bytes(), "<string>", "exec", dont_inherit=True)]
    except (OSError, SyntaxError, ValueError):
        return
    while pending:
        yield (code := pending.pop())
        pending += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
