"""An adapted network's folder in any format, with the report that marks it as ours."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from adapt.errors import AdaptError, require_choice, require_extra
from adapt.formats.adapted_folders import check_destination, write_report
from adapt.formats.networks.folders import REPORT, read_json
from adapt.formats.whole_folders import replacing
from adapt.neural.export.ct2 import require_converter, write_ct2
from adapt.neural.export.ggml import write_ggml
from adapt.neural.export.transformers_folder import Adapted, write_adapter, write_model
from adapt.neural.source import NetworkSource

log = logging.getLogger(__name__)


def _write_onnx(folder: Path, adapted: Adapted) -> None:
    from adapt.neural.export.onnx.layouts import write_layouts  # It needs the extra `export`.

    write_layouts(folder, adapted)


WRITERS: dict[str, Callable[[Path, Adapted], None]] = {
    "transformers": write_model,
    "peft": write_adapter,
    "ct2": write_ct2,
    "ggml": write_ggml,
    "onnx": _write_onnx,
}
_QUANTISATIONS = "float32", "float16", "int8"


def formats_for(source: NetworkSource) -> tuple[str, ...]:
    return "transformers", "peft", *source.family.runtimes


def check_export(out: Path, source: NetworkSource, form: str, quantize: str | None) -> None:
    """All that can be known before any work is done."""
    require_choice("format", form, formats_for(source))
    if quantize is not None:
        require_choice("quantize", quantize, _QUANTISATIONS)
        if form not in source.family.runtimes:
            raise AdaptError("`quantize` goes with the formats ct2, ggml and onnx")
    if form == "ct2":
        require_converter()
    if form == "onnx":
        require_choice("quantize", quantize or "int8", ("int8", "float32"))
        require_extra("format=onnx", "onnx", extra="export")
    if form == "peft" and (source.weights or source.adapter):
        raise AdaptError(
            "a PEFT adapter needs a whole model to stand on: write that first, with "
            "adapt=none and without format, and then name it as the source"
        )
    check_destination(out, source.place)


def export(out: Path, adapted: Adapted, form: str, report: Mapping[str, Any]) -> None:
    """It replaces an earlier export in `out` whole, or not at all."""
    source, changes = adapted.source, adapted.changes
    check_export(out, source, form, adapted.quantize)
    if form == "peft" and changes.replaced:
        log.warning("This change is not of low rank, so a whole model is written")
        form = "transformers"
    earlier = read_json(out / REPORT).get("files", []) if (out / REPORT).is_file() else []
    with replacing(out, earlier) as ready:
        WRITERS[form](ready, adapted)
        names = sorted(path.name for path in ready.iterdir())
        changed = bool(changes) or source.is_adapted
        write_report(ready, {**report, "source": source.name, "changed": changed, "files": names})
