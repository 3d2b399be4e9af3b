"""What a Kaldi model's own files leave unsaid, from the traces that its recipe left around it."""

import logging
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from adapt.errors import AdaptError
from adapt.formats.files import map_bytes

log = logging.getLogger(__name__)
_SPEAKER_TRANSFORM = re.compile(rb"transform-feats +--utt2spk")
_LOGS_READ = 3
_ADAPTED = "adapted.json"


def first_file(places: Iterable[Path], *names: str) -> Path | None:
    return next((at / name for at in places for name in names if (at / name).is_file()), None)


def first_pass_model(folder: Path) -> Path | None:
    """The model for speech without a speaker's transform, if `final.mdl` expects one.

    Training a speaker-adaptive (SAT) model further, as by MMI, does not copy its `final.alimdl`.
    Such a model has the SAT model's tree, and its logs show the transforms.
    """
    if (first_pass_model := folder / "final.alimdl").exists():
        return first_pass_model
    if (folder / _ADAPTED).exists():
        return None
    for twin in sorted(folder.resolve().parent.glob("*/final.alimdl")):
        if all(_are_same(folder / name, twin.with_name(name)) for name in ("tree", "final.mat")):
            log.warning(
                "%s was trained on from a SAT model, so %s makes the first pass", folder, twin
            )
            return twin
    logs = islice(folder.glob("log/acc*.log"), _LOGS_READ)
    if any(_SPEAKER_TRANSFORM.search(map_bytes(path)) for path in logs):
        raise AdaptError(
            f"{folder} was trained on speaker-adapted features, as in SAT followed by MMI, and has "
            "no model for a first pass: copy the SAT model's final.alimdl into it"
        )
    return None


def recipe_used_plp(folder: Path) -> bool:
    """Whether the recipe made PLP features and no MFCCs."""
    places = [folder, *folder.resolve().parents[:3]]

    def has(kind: str, *patterns: str) -> bool:
        return any(any(at.glob(pattern.format(kind))) for at in places for pattern in patterns)

    for traces in (("make_{}", "data/*/conf/{}.conf"), ("{}.conf", "conf/{}.conf")):
        if has("plp", *traces) or has("mfcc", *traces):
            return not has("mfcc", *traces)
    return False


def _are_same(one: Path, other: Path) -> bool:
    if not (one.is_file() and other.is_file()):
        return one.is_file() == other.is_file()
    return one.stat().st_size == other.stat().st_size and one.read_bytes() == other.read_bytes()
