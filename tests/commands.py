"""Running the commands in this process, where imports and compiled code are already loaded."""

import contextlib
import io
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from hydra._internal.hydra import Hydra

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
        _composing_once(overrides),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue(), status=status)


def _composing_once(overrides):
    """Hydra composes a whole config once more, to see whether an experiment asks for a sweep."""
    may_ask = any(sign in str(word) for word in overrides for sign in ("experiment", "hydra", "--"))
    return contextlib.nullcontext() if may_ask else mock.patch.object(Hydra, "get_mode", _no_mode)


def _no_mode(*_, **__):
    return None
