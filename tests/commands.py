"""Running the commands in this process, where imports and compiled code are already loaded."""

import contextlib
import io
import sys
from types import SimpleNamespace
from unittest import mock

from adapt.cli import commands


def run_command(name, *overrides):
    out, err, status = io.StringIO(), io.StringIO(), None
    with (
        mock.patch.object(sys, "argv", [f"{name}.py", *map(str, overrides)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            getattr(commands, name)()
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue(), status=status)
