"""The lease: a lock that lets one deploy work at a time. The protocol and the shared state call it the "turn".

It expires unless it is renewed, so a killed deploy holds up the next only briefly.
"""

import time

from .memory import LOCK, state

LEASE_SECONDS = 5


def holder() -> str | None:
    """Returns the id of the deploy that holds the lease, or None if it is free or has expired."""
    lease = state("turn")
    return lease["deploy"] if time.monotonic() < lease.get("until", 0) else None


def last_holder() -> str | None:
    """Returns the id of the deploy that last took the lease, even if that has expired. None if it was given up."""
    return state("turn").get("deploy")


def take(deploy: str) -> bool:
    """Takes or extends the lease for a deploy. Returns False if another deploy holds it."""
    with LOCK:
        if holder() not in (None, deploy):
            return False
        state("turn").update(deploy=deploy, until=time.monotonic() + LEASE_SECONDS)
        return True


def renew(deploy: str) -> bool:
    """Extends a deploy's lease, even an expired one. Returns False if another deploy has taken it since.

    After a restart of the server, the first deploy to ask gets the lease.
    """
    with LOCK:
        return state("turn").get("deploy", deploy) == deploy and take(deploy)


def give_up(deploy: str) -> None:
    """Frees the lease, if this deploy was the last to hold it."""
    with LOCK:
        if last_holder() == deploy:
            state("turn").update(deploy=None, until=0)
