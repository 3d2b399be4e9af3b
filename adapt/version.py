"""The release that is installed, its commit, and the libraries beneath it."""

import json
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

# Those that can change a result: by their arithmetic, or by how they read audio, text and models.
_LIBRARIES = (
    *("av", "espeakng-loader", "hydra-core", "kaldialign", "kaldifst", "lightning", "llvmlite"),
    *("numba", "numpy", "onnxruntime", "safetensors", "scipy", "silero-vad", "soundfile"),
    *("tokenizers", "torch", "torchaudio", "transformers", "triton", "wordfreq"),
)


def version() -> str:
    try:
        return metadata.version("adapt-asr")
    except metadata.PackageNotFoundError:  # A checkout can be run as it is.
        return "unknown"


@cache
def software() -> dict[str, Any]:
    """What a result was computed with. The first call decides, as a checkout may move on."""
    libraries = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    commit, modified = commit_of(Path(__file__).resolve().parents[1])
    return {
        "version": version(),
        "commit": commit,
        "modified": modified,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "libraries": libraries,
    }


def commit_of(root: Path) -> tuple[str | None, bool | None]:
    """Of the package in `root`, and whether it differs from that commit. None is unknown."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", f"--git-dir={root / '.git'}", *arguments]
        return subprocess.check_output(command, cwd=root, stderr=subprocess.DEVNULL).decode()

    # A repository further up would be that of some project with a virtual environment in it.
    if (root / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            changes = git("status", "--porcelain", "--", "adapt", "configs")
            return git("rev-parse", "HEAD").strip(), bool(changes)
    for installed in metadata.distributions(name="adapt-asr", path=[str(root)]):
        with suppress(KeyError, ValueError):  # pip notes the commit of `pip install git+URL`.
            origin = json.loads(installed.read_text("direct_url.json") or "")
            return origin["vcs_info"]["commit_id"], False
    return None, None
