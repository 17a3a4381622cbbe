# plugindex has the database run this file through its route for trying out a plugin. It is the same
# for everyone. Its arguments are `task`, the name of a task in `tasks`; `root`, the plugin
# directory; and `input`, that task's parameters as JSON. It logs the task's result as JSON.
#
# SOURCES, above, has the modules that do the work. They are compiled once for each VERSION, and kept
# in memory outside `sys.modules`, so that they cannot clash with a plugin's modules. PROGRAMS has those
# that only the process of `plugindex run` needs.

import builtins
import sys
from types import ModuleType


def compile_modules() -> dict[str, ModuleType]:
    """Compiles and runs each module in SOURCES, and returns them by name."""
    modules: dict[str, ModuleType] = {}

    def import_name(name: str, names: object = None, local: object = None, parts: tuple = (), level: int = 0) -> object:
        # A relative import is of one of our own modules.
        return modules[name] if level else __import__(name, names, local, parts)

    for name, source in SOURCES.items():
        module = modules[name] = ModuleType(f"plugindex.{name}")
        module.__builtins__ = vars(builtins) | {"__import__": import_name}
        module.SOURCES, module.PROGRAMS, module.VERSION = SOURCES, PROGRAMS, VERSION
        exec(compile(source, f"<plugindex {name}>", "exec", dont_inherit=True), vars(module))
    return modules


def process_scheduled_call(influxdb3_local: object, call_time: object, args: dict[str, str]) -> None:
    """The entry point that the server calls. It runs one task, and logs the answer."""
    versions = vars(sys).setdefault("plugindex_scripts", {})
    modules = versions.get(VERSION) or versions.setdefault(VERSION, compile_modules())
    influxdb3_local.info(modules["tasks"].run(args["task"], args["root"], args["input"], influxdb3_local))
