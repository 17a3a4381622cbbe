"""Deploys take turns. A turn lapses unless it is renewed, so a killed deploy holds up the next only briefly."""

import time

from .memory import LOCK, notes

LEASE_SECONDS = 5


def holder() -> str | None:
    turn = notes("turn")
    return turn["deploy"] if time.monotonic() < turn.get("until", 0) else None


def take(deploy: str) -> bool:
    with LOCK:
        if holder() not in (None, deploy):
            return False
        notes("turn").update(deploy=deploy, until=time.monotonic() + LEASE_SECONDS)
        return True


def renew(deploy: str) -> bool:
    """Returns false if another deploy has had the turn since. After a restart, the first to ask has it."""
    with LOCK:
        return notes("turn").get("deploy", deploy) == deploy and take(deploy)


def give_up(deploy: str) -> None:
    with LOCK:
        if notes("turn").get("deploy") == deploy:
            notes("turn").update(deploy=None, until=0)
