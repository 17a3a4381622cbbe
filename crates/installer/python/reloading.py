"""Gives a multi-file plugin new code, with no restart and no call that sees two versions.

The server keeps such a plugin in `sys.modules`, and looks its function up for each call. So `hold` puts
a gate in that function's place, at which new calls wait, and waits for the calls under way to end. The
files can then change. `release` drops the old modules and opens the gate, and the waiting calls import
the new code. If the deploy is killed in between, the gate opens when its lease expires.
"""

import hashlib
import importlib
import os
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType, ModuleType

from .lease import holder
from .memory import LOCK, loaded_modules, process_start, state
from .paths import is_under, prefixes

FUNCTIONS = ("process_writes", "process_scheduled_call", "process_request")


class Gate:
    """Blocks new calls to one multi-file plugin, for one deploy.

    Gates are in the shared state, where another version of the script may use `deploy`, `opened`, `close` and `open`.
    """

    def __init__(self, folder: Path, deploy: str) -> None:
        self.folder = folder
        self.deploy = deploy
        self.opened = threading.Event()
        self.originals: dict[str, object] = {}
        # A plugin that is not loaded gets an empty module, so that no call begins to load it meanwhile.
        self.placeholder = ModuleType(folder.name)
        self.module = sys.modules.setdefault(folder.name, self.placeholder)

    def close(self) -> None:
        """Replaces the plugin's functions by versions that wait.

        It may be called again, since a module that is still loading defines its functions over the gate.
        """
        for name in FUNCTIONS:
            function = vars(self.module).get(name)
            if not hasattr(function, "is_gate") and (function or self.module is self.placeholder):
                self.originals[name] = function
                setattr(self.module, name, self.waiting_version_of(name))

    def open(self) -> None:
        """Puts the plugin's own functions back. The waiting calls go on only once `opened` is set."""
        vars(self.module).update(self.originals)
        if sys.modules.get(self.folder.name) is self.placeholder:
            del sys.modules[self.folder.name]

    def waiting_version_of(self, name: str) -> Callable:
        """Returns a stand-in for a plugin's function, which waits for the gate and then calls the current code."""

        def wait_and_call(*arguments: object, **keywords: object) -> object:
            # A call from this plugin, or from one that imports it, is part of a run under way, and must not wait.
            if any(is_in_call(sys._getframe(), gate.folder) for gate in [self, *state("gates").values()]):
                return self.originals[name](*arguments, **keywords)
            while not self.opened.wait(0.1):
                if holder() != self.deploy:
                    release(self.folder.parent, self.deploy, dict.fromkeys(state("gates"), "renew"))
            return getattr(import_package(self.folder), name)(*arguments, **keywords)

        wait_and_call.is_gate = True
        return wait_and_call


def hold(root: Path, deploy: str, packages: list[str]) -> list[str]:
    """Blocks new calls to the plugins `packages`, and waits up to a second for their running calls to end.

    Returns the plugins that still have a call under way.
    """
    gates = state("gates")
    deadline = time.monotonic() + 1
    with LOCK:
        for name in packages:
            if name in gates and gates[name].deploy != deploy:
                release(root, gates[name].deploy, {name: "renew"})
            if name not in gates and (name not in sys.modules or is_loaded(root / name)):
                gates[name] = Gate(root / name, deploy)
    # A call that has just looked its function up shows only at the second check.
    quiet_checks = 0
    while quiet_checks < 2:
        for name in gates.keys() & packages:
            gates[name].close()
        frames = list(sys._current_frames().values())
        busy = [name for name in packages if any(is_in_call(frame, root / name) for frame in frames)]
        if busy and time.monotonic() > deadline:
            return busy
        quiet_checks = 0 if busy else quiet_checks + 1
        time.sleep(0.01)
    return []


def release(root: Path, deploy: str, packages: dict[str, str]) -> None:
    """Lets the blocked calls go on. `packages` has one of these actions for each plugin:

    `reload` drops its modules, and `renew` does so only if they may be older than its files.
    `restore` brings back the modules that this deploy dropped.
    """
    with LOCK:
        gates = state("gates")
        names = [name for name in packages if name not in gates or gates[name].deploy == deploy]
        ours = [gates.pop(name) for name in names if name in gates]
        for gate in ours:
            gate.open()
        # One plugin may import another, so no call goes on until all have changed.
        try:
            for name in names:
                change_modules(root / name, packages[name])
        finally:
            for gate in ours:
                gate.opened.set()


def change_modules(folder: Path, action: str) -> None:
    """Applies one of the actions of `release` to a plugin's modules. Dropped ones are saved for `restore`."""
    name = folder.name
    dropped = state("dropped")
    if action == "restore" and name in dropped:
        drop_modules(folder)
        modules, state("code")[name] = dropped.pop(name)
        sys.modules.update(modules)
    elif action == "reload" or (action == "renew" and (is_stale(folder) or not is_loaded(folder))):
        dropped.setdefault(name, (drop_modules(folder), state("code").get(name)))
        state("code")[name] = digest_of_code(folder)


def end_deploy(root: Path, deploy: str) -> None:
    """Opens the gates that a deploy has left closed, and forgets the modules that were saved for an undo."""
    with LOCK:
        release(root, deploy, dict.fromkeys(state("gates"), "renew"))
        state("dropped").clear()


def drop_modules(folder: Path) -> dict[str, ModuleType]:
    """Takes a plugin's modules out of `sys.modules` and returns them, unless another module has its name."""
    # Python detects stale bytecode only by its source's size and time in whole seconds, so it is deleted.
    for bytecode in list(folder.rglob("__pycache__")):
        shutil.rmtree(bytecode, ignore_errors=True)
    importlib.invalidate_caches()
    names = [name for name in list(sys.modules) if name.split(".")[0] == folder.name]
    # A failed import leaves the submodules without their parent.
    is_another_modules_name = folder.name in names and not is_loaded(folder)
    if is_another_modules_name:
        return {}
    return {name: sys.modules.pop(name) for name in {*names, *modules_from(folder)}}


def modules_from(folder: Path) -> list[str]:
    """Returns the names of the modules with a file in `folder`. They may be any, if a plugin puts that on `sys.path`.

    A package is left out if it has files elsewhere too, or compiled code, which Python cannot load twice.
    """
    prefix = prefixes(folder)
    files = {name: names.get("__file__") for name, names in loaded_modules().items()}
    own = {name for name, file in files.items() if isinstance(file, str) and is_under(file, prefix)}
    found = []
    for top in {name.split(".")[0] for name in own}:
        family = [name for name in files if name.split(".")[0] == top]
        # A folder without `__init__.py` is a module with no file.
        if all(files[name] is None or (name in own and files[name].endswith(".py")) for name in family):
            found += family
    return found


def import_package(folder: Path) -> ModuleType:
    """Imports the multi-file plugin in this folder, or returns it if it is loaded."""
    # The database inserts the same folder at position 0, and later pops whatever is there. So ours goes second.
    sys.path.insert(1, entry := os.path.join(folder.parent, ""))
    try:
        return importlib.import_module(folder.name)
    finally:
        sys.path.remove(entry)


def is_in_call(innermost: FrameType, folder: Path) -> bool:
    """Whether a thread, given by its innermost frame, is in a call of the plugin in `folder`.

    A thread that the plugin has started itself may never end, and does not count.
    """
    frames = [frame for frame, _ in traceback.walk_stack(innermost)]
    prefix = prefixes(folder)
    is_in_folder = any(is_under(frame.f_code.co_filename, prefix) for frame in frames)
    return is_in_folder and frames[-1].f_globals.get("__name__") != "threading"


def is_loaded(folder: Path) -> bool:
    """Whether `sys.modules` has the plugin in this folder, and not just another module of its name."""
    paths = getattr(sys.modules.get(folder.name), "__path__", [])
    return any(Path(path).resolve() == folder.resolve() for path in paths)


def is_stale(folder: Path) -> bool:
    """Whether the plugin's code in memory may be older than that on disk. If it is not loaded, its hash is saved."""
    if not is_loaded(folder):
        # Whenever the plugin is loaded, it will be with this code or newer code.
        state("code")[folder.name] = digest_of_code(folder)
        return False
    # An earlier release of this script kept the hash in the module.
    saved_digest = state("code").get(folder.name) or vars(sys.modules[folder.name]).get("__plugindex__")
    if saved_digest:
        return saved_digest != digest_of_code(folder)
    return any(file.stat().st_ctime >= process_start() for file in code_files(folder))


def code_files(folder: Path) -> list[Path]:
    """Returns a plugin's Python files and its manifest, sorted."""
    return sorted(file for file in [*folder.rglob("*.py"), folder / "manifest.toml"] if file.is_file())


def digest_of_code(folder: Path) -> str:
    """Returns one hash of a plugin's Python files and its manifest."""
    return "sha256:" + hashlib.sha256(b"\0".join(file.read_bytes() for file in code_files(folder))).hexdigest()
