"""Gives a multi-file plugin new code, with no restart and no call that sees two versions.

The server keeps such a plugin in `sys.modules`, and looks its function up for each call. So `hold` puts
a gate in that function's place, at which new calls wait, and waits for the calls under way to end. The
files can then change. `release` drops the old modules and opens the gate, and the waiting calls import
the new code. If the deploy is killed in between, the gate opens when its turn lapses.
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

from .memory import LOCK, notes, process_start
from .turn import holder

FUNCTIONS = ("process_writes", "process_scheduled_call", "process_request")


class Gate:
    def __init__(self, folder: Path, deploy: str) -> None:
        self.folder, self.deploy, self.opened = folder, deploy, threading.Event()
        self.originals: dict[str, object] = {}
        # A plugin that is not loaded gets an empty module, so that no call begins to load it meanwhile.
        self.placeholder = ModuleType(folder.name)
        self.module = sys.modules.setdefault(folder.name, self.placeholder)

    def close(self) -> None:
        """It may be called again, as a module that is still loading defines its functions over the gate."""
        for name in FUNCTIONS:
            function = vars(self.module).get(name)
            if not hasattr(function, "is_gate") and (function or self.module is self.placeholder):
                self.originals[name] = function
                setattr(self.module, name, self.waiting_version_of(name))

    def open(self) -> None:
        vars(self.module).update(self.originals)
        if sys.modules.get(self.folder.name) is self.placeholder:
            del sys.modules[self.folder.name]

    def waiting_version_of(self, name: str) -> Callable:
        def wait_and_call(*arguments: object, **keywords: object) -> object:
            if is_inside(sys._getframe(), self.folder):
                return self.originals[name](*arguments, **keywords)
            while not self.opened.wait(0.1):
                if holder() != self.deploy:
                    release(self.folder.parent, self.deploy, {self.folder.name: "renew"})
            return getattr(import_package(self.folder), name)(*arguments, **keywords)

        wait_and_call.is_gate = True
        return wait_and_call


def hold(root: Path, deploy: str, packages: list[str]) -> list[str]:
    """Closes the gates, and returns the plugins that still have a call under way after a second."""
    gates, end, quiet_looks = notes("gates"), time.monotonic() + 1, 0
    with LOCK:
        for name in packages:
            if name in gates and gates[name].deploy != deploy:
                release(root, gates[name].deploy, {name: "renew"})
            if name not in gates and (name not in sys.modules or is_loaded(root / name)):
                gates[name] = Gate(root / name, deploy)
    # A call that has just looked its function up shows only at the second look.
    while quiet_looks < 2:
        for name in gates.keys() & packages:
            gates[name].close()
        frames = list(sys._current_frames().values())
        busy = [name for name in packages if any(is_inside(frame, root / name) for frame in frames)]
        if busy and time.monotonic() > end:
            return busy
        quiet_looks = 0 if busy else quiet_looks + 1
        time.sleep(0.01)
    return []


def release(root: Path, deploy: str, packages: dict[str, str]) -> None:
    """Opens the gates. For each plugin, the way is one of these:

    `renew` drops its modules if its code on disk is another, and `reload` drops them in any case.
    `restore` brings back those that this deploy dropped.
    """
    with LOCK:
        for name, way in packages.items():
            folder, gate = root / name, notes("gates").get(name)
            if gate and gate.deploy != deploy:
                continue
            if gate:
                notes("gates").pop(name).open()
            try:
                change_modules(folder, way)
            finally:
                if gate:
                    gate.opened.set()


def change_modules(folder: Path, way: str) -> None:
    name, dropped = folder.name, notes("dropped")
    if way == "restore" and name in dropped:
        drop_modules(folder)
        modules, notes("code")[name] = dropped.pop(name)
        sys.modules.update(modules)
    elif way == "reload" or (way == "renew" and (is_stale(folder) or not is_loaded(folder))):
        dropped.setdefault(name, (drop_modules(folder), notes("code").get(name)))
        notes("code")[name] = digest_of_code(folder)


def end_deploy(root: Path, deploy: str) -> None:
    with LOCK:
        release(root, deploy, dict.fromkeys(notes("gates"), "renew"))
        notes("dropped").clear()


def drop_modules(folder: Path) -> dict[str, ModuleType]:
    # Python tells stale bytecode only by its source's size, and its time in whole seconds.
    for bytecode in list(folder.rglob("__pycache__")):
        shutil.rmtree(bytecode, ignore_errors=True)
    importlib.invalidate_caches()
    names = [name for name in list(sys.modules) if name.split(".")[0] == folder.name]
    # A failed import leaves the submodules without their parent.
    is_another_modules_name = folder.name in names and not is_loaded(folder)
    return {} if is_another_modules_name else {name: sys.modules.pop(name) for name in names}


def import_package(folder: Path) -> ModuleType:
    # The database puts the same folder first, and later pops whatever is first. This keeps out of its way.
    sys.path.insert(1, entry := os.path.join(folder.parent, ""))
    try:
        return importlib.import_module(folder.name)
    finally:
        sys.path.remove(entry)


def is_inside(innermost: FrameType, folder: Path) -> bool:
    """Whether a thread is in a call of the plugin's. A thread of the plugin's own may never end, and does not count."""
    frames = [frame for frame, _ in traceback.walk_stack(innermost)]
    prefix = os.path.join(folder, "")
    is_in_folder = any(os.path.abspath(frame.f_code.co_filename).startswith(prefix) for frame in frames)
    return is_in_folder and frames[-1].f_globals.get("__name__") != "threading"


def is_loaded(folder: Path) -> bool:
    paths = getattr(sys.modules.get(folder.name), "__path__", [])
    return any(Path(path).resolve() == folder.resolve() for path in paths)


def is_stale(folder: Path) -> bool:
    """Whether the plugin's code in memory may be older than that on disk."""
    if not is_loaded(folder):
        # Whenever it is loaded, it will be with this code or a later one.
        notes("code")[folder.name] = digest_of_code(folder)
        return False
    # An earlier release of this script kept its note in the module.
    noted = notes("code").get(folder.name) or vars(sys.modules[folder.name]).get("__plugindex__")
    if noted:
        return noted != digest_of_code(folder)
    return any(file.stat().st_ctime >= process_start() for file in code_in(folder))


def code_in(folder: Path) -> list[Path]:
    return sorted(file for file in [*folder.rglob("*.py"), folder / "manifest.toml"] if file.is_file())


def digest_of_code(folder: Path) -> str:
    return "sha256:" + hashlib.sha256(b"\0".join(file.read_bytes() for file in code_in(folder))).hexdigest()
