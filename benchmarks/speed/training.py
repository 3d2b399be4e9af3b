"""Whole commands: training from audio to SAT on all cores, and starting up."""

import json
import shutil
import sys
from dataclasses import asdict
from pathlib import Path

import torch

from benchmarks.measure import Cost, measure
from benchmarks.speed.kaldi import Kaldi

STATES, GAUSSIANS = 1500, 12000
SETTINGS = [
    "data=kaldi",
    "data.train=data/train",
    "data.test=data/test",
    "data.lm=lm.arpa",
    f"model.states={STATES}",
    f"model.gaussians={GAUSSIANS}",
    "adapt=none",
]
_TRAIN = str(Path(sys.executable).with_name("adapt")), "train"
_IMPORTS = """
import adapt.cli.gmm_models, adapt.cli.jobs
"""
_DICTIONARY = f"""{_IMPORTS}
import pathlib, time, pocketsphinx
from adapt.data.spelling import Spelling
from adapt.formats.sphinx.model import SphinxModel
from adapt.recipes.foreign.speech import lexicon_for
(model := SphinxModel(pathlib.Path(pocketsphinx.get_model_path("en-us/en-us")))).hmm
started = time.perf_counter()
Spelling(lexicon_for(model, None))
print(time.perf_counter() - started)
"""


def start_up(folder: Path) -> dict[str, float]:
    """Wall seconds. Compiling is what a tiny training takes more with an empty cache of code."""

    def tiny(name: str) -> float:
        shutil.rmtree(folder / "tiny", ignore_errors=True)
        passes = (f"model.{stage}.iterations=2" for stage in ("mono", "tri", "lda_mllt", "sat"))
        command = [*_TRAIN, "data.train=dev", "run=tiny", *passes]
        return measure(
            command, folder, name, {"NUMBA_CACHE_DIR": str(folder / "code")}
        ).wall_seconds

    shutil.rmtree(folder / "code", ignore_errors=True)
    measure([sys.executable, "-c", "from adapt.data import Demo; Demo().root"], folder, "demo")
    measure([sys.executable, "-c", _DICTIONARY], folder, "dictionary")
    return {
        "PocketSphinx's dictionary": float((folder / "dictionary.log").read_text().split()[-1]),
        "`--help`": measure([*_TRAIN, "--help"], folder, "help").wall_seconds,
        "Imports": measure([sys.executable, "-c", _IMPORTS], folder, "import").wall_seconds,
        "Compiling, once for each machine": tiny("cold") - tiny("warm"),
    }


def training(folder: Path, recipes: Path | None, device: str) -> dict[str, Cost]:
    """The folder keeps the models, and the time of each side on each device."""
    kept, ours = folder / "training.json", "adapt" if device == "cpu" else f"adapt, {device}"
    costs = json.loads(kept.read_text()) if kept.exists() else {}
    if ours not in costs:
        shutil.rmtree(folder / "run", ignore_errors=True)
        command = [*_TRAIN, *SETTINGS, "run=run", "test=false", f"trainer.accelerator={device}"]
        costs[ours] = asdict(measure(command, folder, "adapt train"))
    if recipes is not None and "Kaldi" not in costs:
        cost = Kaldi(folder).train(recipes, torch.get_num_threads(), STATES, GAUSSIANS)
        costs["Kaldi"] = asdict(cost)
    kept.write_text(json.dumps(costs))
    names = {"adapt": ours, "Kaldi": "Kaldi"}
    return {name: Cost(**costs[key]) for name, key in names.items() if key in costs}
