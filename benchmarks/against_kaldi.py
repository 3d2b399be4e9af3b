"""Train to SAT and decode, with Kaldi and with adapt, on the same audio and the same cores.

    python -m benchmarks.against_kaldi KALDI/egs/wsj/s5 SCRATCH data=speechocean data.root=DIR

Kaldi's programs must be on PATH. Each time is that of whole commands, from audio, start-up
included. Graphs are built beforehand, and so is adapt's cache of compiled code.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

import torch
from rich.console import Console
from rich.table import Table

from adapt.cli.jobs import build_experiment
from adapt.data.kaldi_folder import read_kaldi_folder
from adapt.scoring.error_rates import score
from benchmarks.kaldi_peer import KaldiPeer
from benchmarks.measure import Cost, measure
from benchmarks.runs import config_of


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recipes", type=Path, help="a Kaldi folder with steps/ and utils/")
    parser.add_argument("scratch", type=Path, help="a folder that does not exist yet")
    parser.add_argument("overrides", nargs="*", help="as for train.py")
    arguments = parser.parse_args()
    if not shutil.which("gmm-decode-faster") or arguments.scratch.exists():
        parser.error("Kaldi's programs must be on PATH, and the scratch folder must be new")
    config = config_of(*arguments.overrides)
    folder = arguments.scratch.absolute()
    folder.mkdir(parents=True)

    settings = {
        "JOBS": torch.get_num_threads(),
        "STATES": config.model.states,
        "GAUSSIANS": config.model.gaussians,
        "BEAM": config.decode.beam,
        "ACTIVE": config.decode.max_active,
        "SCALE": 1 / config.decode.lm_weight,
    }
    kaldi = KaldiPeer(folder, arguments.recipes, {k: str(v) for k, v in settings.items()})
    kaldi.prepare(build_experiment(config).corpus)

    def ours(command: str, name: str, *overrides: str) -> Cost:
        program = str(Path(sys.executable).with_name(f"adapt-{command}"))
        return measure([program, *overrides], folder, name)

    same = [*arguments.overrides, "data.root=.", "data.train=data/train", "data.test=data/test"]
    same += ["data.lexicon=lexicon.txt", "data.lm=lm.arpa", "run=run", "out=out", "adapt=none"]
    ours(
        "train",
        "adapt-warm-up",
        "data=demo",
        "run=warm-up",
        "model=mono",
        "model.mono.iterations=2",
    )
    training = kaldi.train(), ours("train", "adapt-train", *same, "test=false")
    kaldi.build_graph()
    trained = set((folder / "run" / "stages").iterdir())
    ours("evaluate", "adapt-graph", *same, "decode.beam=1")
    for stage in set((folder / "run" / "stages").iterdir()) - trained:
        if not stage.name.startswith("graph"):
            stage.unlink()
    kaldi_cost, hypotheses = kaldi.decode()
    decoding = kaldi_cost, ours("evaluate", "adapt-decode", *same)

    table = Table("job", "Kaldi s", "adapt s", "ratio", "CPU ratio", "adapt MB")
    for job, (theirs, mine) in {"train to SAT": training, "decode": decoding}.items():
        table.add_row(
            job,
            f"{theirs.wall_seconds:.1f}",
            f"{mine.wall_seconds:.1f}",
            f"{theirs.wall_seconds / mine.wall_seconds:.2f}",
            f"{theirs.cpu_seconds / mine.cpu_seconds:.2f}",
            f"{mine.peak_megabytes:.0f}",
        )
    Console().print(table)
    kaldi_wer = score(read_kaldi_folder(folder / "data" / "test"), hypotheses)["wer"]
    our_wer = json.loads((folder / "out" / "results.json").read_text())["wer"]
    print(f"WER of that decoding pass: Kaldi {kaldi_wer:.2f}%, adapt {our_wer:.2f}%")


if __name__ == "__main__":
    main()
