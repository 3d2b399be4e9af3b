"""One Lightning node, which can be made to stand still until it is killed."""

import itertools
import os
import pkgutil
import sys
import time

import torch
import transformers

from adapt.cli import commands
from adapt.neural.methods import optimisation

SLOW_TO_IMPORT = transformers.WhisperForConditionalGeneration, transformers.AutoProcessor


def train(overrides, variables, log, where, call, sign):
    """It saves at every step. At that `call` of the function `where`, it touches the `sign`."""
    os.environ.update(variables)
    with log.open("w") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    torch.set_num_threads(1)
    optimisation.SECONDS_BETWEEN_SAVES = 0
    path, _, name = where.rpartition(".")
    owner, calls = pkgutil.resolve_name(path), itertools.count(1)
    original = getattr(owner, name)

    def stalling(*arguments):
        if next(calls) == call:
            sign.touch()
            time.sleep(600)
        return original(*arguments)

    setattr(owner, name, stalling)
    sys.argv = ["train.py", *overrides]
    commands.train()
