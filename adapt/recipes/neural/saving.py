"""Writing an adapted network: as an ordinary transformers folder, or as a PEFT adapter."""

import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from safetensors import SafetensorError

from adapt.errors import AdaptError
from adapt.formats.model_folders import REPORT, write_report
from adapt.formats.network_folders import CONFIG, is_hub_name, read_json
from adapt.formats.peft_adapters import adapter_files
from adapt.neural.core.changes import Changes
from adapt.neural.core.network import Network
from adapt.recipes.neural.opening import Start

log = logging.getLogger(__name__)
FORMATS = "model", "peft"


def save_network(
    out: Path,
    start: Start,
    network: Network,
    changes: Changes,
    report: Mapping[str, Any],
    form: str,
) -> None:
    """The tokenizer's and the features' files are the source's own, which other runtimes know.

    All files are written before any replaces one of an earlier enrolment.
    """
    if form == "peft" and changes.replaced:
        log.warning("This change is not of low rank, so a whole model is written")
    earlier = read_json(out / REPORT).get("files", []) if (out / REPORT).is_file() else []
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=out.resolve().parent, prefix=".partial-") as scratch:
        ready = Path(scratch)
        for path in start.folder.descriptions:
            if path.name != CONFIG:
                shutil.copyfile(path, ready / path.name)
        if form == "peft" and not changes.replaced:
            _write_adapter(ready, start, network, changes)
        else:
            _write_model(ready, network, changes)
        names = sorted(path.name for path in ready.iterdir())
        changed = bool(changes) or start.is_adapted
        write_report(out, {**report, "source": start.source, "changed": changed, "files": names})
        for name in names:
            shutil.move(ready / name, out / name)
    for path in out.iterdir():  # An earlier adapter or model would still take effect.
        if path.name in earlier and path.name not in names:
            path.unlink()


def _write_model(folder: Path, network: Network, changes: Changes) -> None:
    weights = folder / "weights"
    with changes.folded(network.model):
        try:
            network.model.save_pretrained(weights)
        except SafetensorError as error:
            raise AdaptError(f"cannot write the model: {error}") from None
    for path in weights.iterdir():
        if not (folder / path.name).exists():
            shutil.copymode(weights / CONFIG, path)  # Safetensors lets only the owner read.
            path.rename(folder / path.name)
    shutil.rmtree(weights)


def _write_adapter(folder: Path, start: Start, network: Network, changes: Changes) -> None:
    changes = changes or Changes.starting_low_rank(network.linear_layers(), 1, 0)
    base = start.source if is_hub_name(start.source) else str(start.folder.path.resolve())
    for name, content in adapter_files(base, changes.low_rank).items():
        (folder / name).write_bytes(content)
