"""Opening another toolkit's model, and writing the folder of an adapted one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adapt.errors import AdaptError
from adapt.formats.adapted_folders import write_report
from adapt.formats.files import write_atomically
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.kaldi.experiment import KaldiExperiment
from adapt.formats.kaldi.montreal import META, MontrealModel
from adapt.formats.sphinx.model import SphinxModel

OPTIONAL_FILES = (
    "sendump",
    "feature_transform",
    "final.mat",
    "delta_opts",
    "trans.ark",
    "lda.mat",
    *META,
)
_OTHER_KINDS = {
    "am/final.mdl": "a Vosk model, which is an nnet3 chain model",
    "final.raw": "an nnet3 model",
    "final.nnet": "an nnet1 model",
    "hmmdefs": "an HTK model",
    "*.pt": "a neural model",
    "*.onnx": "a neural model",
}


def open_model(folder: Path, graph: Path | None = None, mfcc: Path | None = None) -> ForeignModel:
    is_described = (folder / "final.mdl").exists() and any((folder / x).exists() for x in META)
    if is_described or (folder.is_file() and folder.suffix.lower() == ".zip"):
        return MontrealModel(folder)
    if not folder.is_dir():
        raise AdaptError(f"{folder} is not a folder")
    if (folder / "mdef").exists():
        return SphinxModel(folder)
    for pattern, kind in _OTHER_KINDS.items():
        if any(folder.glob(pattern)):
            raise AdaptError(
                f"{folder} holds {kind}; only Kaldi's and Sphinx's GMMs are supported, and the "
                "folders of transformers' Whisper and CTC models"
            )
    if (folder / "final.mdl").exists():
        return KaldiExperiment(folder, graph, mfcc)
    below = [*folder.glob("*/mdef"), *folder.glob("*/final.mdl")]
    hint = f"; did you mean {below[0].parent}?" if below else ""
    raise AdaptError(f"{folder} has neither Sphinx's mdef nor Kaldi's final.mdl{hint}")


def write_model(out: Path, files: Mapping[str, bytes], report: Mapping[str, Any]) -> None:
    write_report(out, report)
    for name, content in files.items():
        write_atomically(out / name, content)
    for name in set(OPTIONAL_FILES).difference(files):  # An earlier one would still take effect.
        (out / name).unlink(missing_ok=True)
