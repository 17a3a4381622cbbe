"""Describes a Python and its installed packages. Run as a program, it prints that as JSON."""

import importlib.metadata
import json
import os
import platform
import sys


def installed() -> list[importlib.metadata.Distribution]:
    """Returns the installed packages, without the old versions that a killed pip had set aside as `~ame`."""
    packages = importlib.metadata.distributions()
    return [package for package in packages if not os.path.basename(getattr(package, "_path", "")).startswith("~")]


def inventory() -> dict:
    """Returns this Python's environment markers, packages, virtual environment and real program."""
    importlib.invalidate_caches()
    markers = {
        "implementation_name": sys.implementation.name,
        "implementation_version": "%d.%d.%d" % sys.implementation.version[:3],
        "os_name": os.name,
        "platform_machine": platform.machine(),
        "platform_python_implementation": platform.python_implementation(),
        "platform_release": platform.release(),
        "platform_system": platform.system(),
        "platform_version": platform.version(),
        "python_full_version": "%d.%d.%d" % sys.version_info[:3],
        "python_version": "%d.%d" % sys.version_info[:2],
        "sys_platform": sys.platform,
    }
    packages = [
        {
            "name": metadata.get("Name") or "",
            "version": metadata.get("Version") or "",
            "requires": metadata.get_all("Requires-Dist") or [],
            "url": json.loads(package.read_text("direct_url.json") or "{}").get("url"),
        }
        for package in installed()
        if (metadata := package.metadata)
    ]
    base = os.path.realpath(getattr(sys, "_base_executable", None) or sys.executable)
    return {"markers": markers, "packages": packages, "root": os.environ.get("VIRTUAL_ENV"), "base_program": base}


if __name__ == "__main__":
    print(json.dumps(inventory()))
