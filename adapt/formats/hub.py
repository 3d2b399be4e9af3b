"""Files of a model on the Hugging Face Hub, by way of the hub's cache."""

import logging
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from fnmatch import fnmatch
from pathlib import Path

from adapt.errors import AdaptError, require_extra

log = logging.getLogger(__name__)


def downloaded(name: str, patterns: Sequence[str]) -> Path:
    """The cache's folder of the model `name`, with those of its files that match a pattern.

    They arrive in the order of the patterns. Without the hub, the folder is as it was last left.
    """
    require_extra(f"{name} is not a folder, and to load it from the hub", "huggingface_hub")
    from huggingface_hub import errors, utils

    is_told = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)  # as in the commands
    try:
        with nullcontext() if is_told else utils.disable_progress_bars():
            return _file_by_file(name, patterns)
    except errors.GatedRepoError:
        raise AdaptError(f"{name} is gated: accept its terms on the hub, and log in") from None
    except errors.RepositoryNotFoundError:
        raise AdaptError(
            f"{name} is neither a folder nor a model on the Hugging Face Hub; for a private one, "
            "log in"
        ) from None
    except Exception as error:  # Its HTTP library's errors pass through it.
        raise AdaptError(
            f"{name} is not a folder, is not in the cache, and could not be downloaded "
            f"({type(error).__name__}). Connect to the network once, or name a folder"
        ) from error


def _file_by_file(name: str, patterns: Sequence[str]) -> Path:
    # `snapshot_download` needs a listing that some mirrors lack, and then returns a partial folder.
    from huggingface_hub import HfApi, constants, errors, file_download

    hub = HfApi()
    try:
        listed = [file.rfilename for file in hub.model_info(name).siblings or []]
    except Exception:
        with suppress(errors.LocalEntryNotFoundError):
            cached = hub.snapshot_download(name, allow_patterns=[*patterns], local_files_only=True)
            return Path(cached)
        raise
    revision = hub.resolve_revision(name)
    for file in (file for pattern in patterns for file in listed if fnmatch(file, pattern)):
        hub.hf_hub_download(name, file, revision=revision)
    folder = file_download.repo_folder_name(repo_id=name, repo_type="model")
    return Path(constants.HF_HUB_CACHE, folder, "snapshots", revision.resolved)
