"""Kaldi's programs and its standard recipe scripts, run in the benchmark's folder."""

import shutil
from pathlib import Path

from adapt.formats.lexicon import read_lexicon
from benchmarks.corpus_files import write_lines
from benchmarks.measure import Cost, measure

_LANG = """
utils/prepare_lang.sh dict '<UNK>' dict/scratch data/lang
arpa2fst --disambig-symbol='#0' --read-symbol-table=data/lang/words.txt lm.arpa data/lang/G.fst
"""
_TRAIN = """
steps/make_mfcc.sh --nj {jobs} data/train
steps/compute_cmvn_stats.sh data/train
steps/train_mono.sh --nj {jobs} data/train data/lang exp/mono
steps/align_si.sh --nj {jobs} data/train data/lang exp/mono exp/mono_ali
steps/train_deltas.sh {sizes} data/train data/lang exp/mono_ali exp/tri
steps/align_si.sh --nj {jobs} data/train data/lang exp/tri exp/tri_ali
steps/train_lda_mllt.sh {sizes} data/train data/lang exp/tri_ali exp/lda
steps/align_si.sh --nj {jobs} data/train data/lang exp/lda exp/lda_ali
steps/train_sat.sh {sizes} data/train data/lang exp/lda_ali exp/sat
"""


class Kaldi:
    """It gets its cores as jobs, not as BLAS threads."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @staticmethod
    def on_path() -> bool:
        return shutil.which("gmm-decode-faster") is not None

    def run(self, name: str, script: str) -> Cost:
        variables = {"LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        return measure(command, self.folder, f"kaldi-{name}", variables, quiet=True)

    def seconds(self, name: str, script: str) -> float:
        return self.run(name, script).cpu_seconds

    def link(self, recipes: Path) -> None:
        """Make the folder one in which Kaldi's scripts run."""
        write_lines(self.folder / "path.sh", ["export PATH=$PWD/utils:$PATH"])
        for name in ("steps", "utils"):
            (self.folder / name).unlink(missing_ok=True)
            (self.folder / name).symlink_to(recipes.resolve() / name)

    def train(self, recipes: Path, jobs: int, states: int, gaussians: int) -> Cost:
        """To exp/sat, with a graph, whose making is not timed."""
        folder = self.folder
        self.link(recipes)
        write_lines(folder / "conf" / "mfcc.conf", ["--use-energy=false", "--dither=0"])
        lines = (folder / "lexicon.txt").read_text(encoding="utf-8").splitlines()
        write_lines(folder / "dict" / "lexicon.txt", ["<UNK> SIL", *lines])
        phones = read_lexicon(folder / "lexicon.txt").phone_set().names[2:]
        write_lines(folder / "dict" / "nonsilence_phones.txt", phones)
        for name in ("silence_phones.txt", "optional_silence.txt"):
            write_lines(folder / "dict" / name, ["SIL"])
        self.run("lang", _LANG)
        cost = self.run("train", _TRAIN.format(jobs=jobs, sizes=f"{states} {gaussians}"))
        self.run("graph", "utils/mkgraph.sh data/lang exp/sat exp/sat/graph")
        return cost
