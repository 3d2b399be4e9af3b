"""A kill as the disk sees it: from some step on nothing more is changed, so nothing is tidied."""

import os
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from unittest import mock

_CHANGES = "replace", "rename", "unlink", "rmdir", "mkdir", "fsync"


class Killed(Exception):
    pass


@contextmanager
def killed_after(steps):
    """With None, it never comes. Locks are still given up, as the system would see to."""
    kill = SimpleNamespace(happened=False, left=float("inf") if steps is None else steps)

    def counted(change):
        def step(target, *rest, **named):
            if not str(target).endswith(".lock"):
                kill.left -= 1
                if kill.left < 0:
                    kill.happened = True
                    raise Killed
            return change(target, *rest, **named)

        return step

    with ExitStack() as patches, suppress(Killed):
        for name in _CHANGES:
            patches.enter_context(mock.patch.object(os, name, counted(getattr(os, name))))
        yield kill
