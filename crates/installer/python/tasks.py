"""What a deploy may ask of the script."""

import json
import traceback
from pathlib import Path

from .imported import outdated_in_memory
from .inventory import inventory
from .memory import LOCK, notes
from .reloading import end_deploy, hold, release
from .survey import survey
from .swapping import swap, swap_back
from .turn import give_up, renew, take
from .work import clear, has_pip_running, interpreter, pip, trial


def hello(root: Path, deploy: str | None) -> dict:
    """Says which script this is, and gives the turn to a deploy if it is free."""
    is_here = (root / ".plugindex/deploy.py").is_file()
    with LOCK:
        previous = notes("turn").get("deploy")
        may_start = is_here and deploy and (previous == deploy or not has_pip_running())
        has_turn = bool(may_start and take(deploy))
        if has_turn and previous != deploy:
            end_deploy(root, previous)
            clear(root)
    return {"version": VERSION if is_here else None, "has_turn": has_turn, "has_interpreter": bool(interpreter())}


def goodbye(root: Path, deploy: str) -> None:
    with LOCK:
        if notes("turn").get("deploy") == deploy:
            end_deploy(root, deploy)
            if not has_pip_running():
                clear(root)
            give_up(deploy)


def server_inventory(root: Path) -> dict:
    return inventory() | {"outdated_in_memory": outdated_in_memory()}


TASKS = {"hello": hello, "goodbye": goodbye, "survey": survey, "inventory": server_inventory}
# These are refused to a deploy that has lost its turn.
TASKS_IN_TURN = {"renew": lambda root, deploy: None} | {
    task.__name__: task for task in (pip, trial, hold, release, swap, swap_back)
}


def run(task: str, root: str, arguments: str) -> str:
    fields = json.loads(arguments)
    try:
        if task in TASKS_IN_TURN and not renew(fields["deploy"]):
            return json.dumps("turn_lost")
        return json.dumps({"result": (TASKS | TASKS_IN_TURN)[task](Path(root).absolute(), **fields)})
    except Exception as error:
        return json.dumps({"error": "".join(traceback.format_exception_only(error)).strip()})
