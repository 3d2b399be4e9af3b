"""What to tell a user whose evaluation needs stages that the run lacks."""

import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

TRAIN_IT = "Train it with:"


def training_command(arguments: Iterable[str]) -> str:
    """Called as this program was: by its script, or by its console command."""
    program = Path(sys.argv[0])
    script = ["python", str(program.with_name("train.py"))]
    return shlex.join(
        [
            *(script if program.name in ("train.py", "evaluate.py") else ["adapt", "train"]),
            *arguments,
        ]
    )
