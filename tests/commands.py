"""Running the commands in this process, where imports and compiled code are already loaded."""

import contextlib
import io
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from adapt.cli import commands

PROJECT = Path(__file__).resolve().parents[1]


def run_command(command, *overrides):
    """`command` is the name of a console command, or any other entry point."""
    main = command if callable(command) else getattr(commands, command)
    out, err, status = io.StringIO(), io.StringIO(), None
    with (
        mock.patch.object(sys, "argv", [f"{main.__name__}.py", *map(str, overrides)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue(), status=status)
