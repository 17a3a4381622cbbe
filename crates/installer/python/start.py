# plugindex has the database run this file through its route for trying out a plugin. It is the same
# for everyone. Its arguments are `task`, the name of a function in `tasks.TASKS`, `root`, the plugin
# directory, and `input`, which is JSON. It logs that function's result as JSON.
#
# SOURCES, above, has the modules that do the work. They are compiled once for each VERSION, and kept
# in memory outside `sys.modules`, where no plugin can meet them.

import builtins
import sys
from types import ModuleType


def compiled() -> dict[str, ModuleType]:
    modules: dict[str, ModuleType] = {}

    def import_name(name: str, names: object = None, local: object = None, parts: tuple = (), level: int = 0) -> object:
        return modules[name] if level else __import__(name, names, local, parts)

    for name, source in SOURCES.items():
        module = modules[name] = ModuleType(f"plugindex.{name}")
        module.__builtins__ = vars(builtins) | {"__import__": import_name}
        module.SOURCES, module.VERSION = SOURCES, VERSION
        exec(compile(source, f"<plugindex {name}>", "exec", dont_inherit=True), vars(module))
    return modules


def process_scheduled_call(influxdb3_local: object, call_time: object, args: dict[str, str]) -> None:
    versions = vars(sys).setdefault("plugindex_scripts", {})
    modules = versions.get(VERSION) or versions.setdefault(VERSION, compiled())
    influxdb3_local.info(modules["tasks"].run(args["task"], args["root"], args["input"]))
