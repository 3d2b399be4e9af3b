"""Kaldi's side of the benchmark: its standard recipe scripts, on a copy of the corpus."""

import math
from collections.abc import Iterable
from pathlib import Path

import soundfile

from adapt.data import Corpus
from adapt.data.batching import by_speaker
from adapt.formats.text import read_table
from adapt.search.ngram import NgramModel
from benchmarks.measure import Cost, measure

_TRAIN = """
steps/make_mfcc.sh --nj $JOBS data/train
steps/compute_cmvn_stats.sh data/train
steps/train_mono.sh --nj $JOBS data/train data/lang exp/mono
steps/align_si.sh --nj $JOBS data/train data/lang exp/mono exp/mono_ali
steps/train_deltas.sh $STATES $GAUSSIANS data/train data/lang exp/mono_ali exp/tri
steps/align_si.sh --nj $JOBS data/train data/lang exp/tri exp/tri_ali
steps/train_lda_mllt.sh $STATES $GAUSSIANS data/train data/lang exp/tri_ali exp/lda
steps/align_si.sh --nj $JOBS data/train data/lang exp/lda exp/lda_ali
steps/train_sat.sh $STATES $GAUSSIANS data/train data/lang exp/lda_ali exp/sat
"""
_GRAPH = """
arpa2fst --disambig-symbol='#0' --read-symbol-table=data/lang/words.txt lm.arpa data/lang/G.fst
utils/mkgraph.sh data/lang exp/sat exp/sat/graph
"""
_DECODE = """
steps/make_mfcc.sh --nj $JOBS data/test
steps/compute_cmvn_stats.sh data/test
utils/split_data.sh data/test $JOBS
part=data/test/split$JOBS/JOB
utils/run.pl JOB=1:$JOBS exp/log/decode.JOB.log \\
  apply-cmvn --utt2spk=ark:$part/utt2spk scp:$part/cmvn.scp scp:$part/feats.scp ark:- \\| \\
  splice-feats ark:- ark:- \\| transform-feats exp/sat/final.mat ark:- ark:- \\| \\
  gmm-decode-faster --beam=$BEAM --max-active=$ACTIVE --acoustic-scale=$SCALE \\
    exp/sat/final.alimdl exp/sat/graph/HCLG.fst ark:- ark,t:exp/words.JOB
cat exp/words.* | utils/int2sym.pl -f 2- data/lang/words.txt > hyp.txt
"""


class KaldiPeer:
    def __init__(self, folder: Path, recipes: Path, settings: dict[str, str]) -> None:
        """`settings` are the scripts' variables. Kaldi gets its cores as jobs, not BLAS threads."""
        self.folder = folder
        self.environment = {"LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1", **settings}
        for name in ("steps", "utils"):
            (folder / name).symlink_to(recipes.resolve() / name)
        _write(folder / "path.sh", ["export PATH=$PWD/utils:$PATH"])
        _write(folder / "conf" / "mfcc.conf", ["--use-energy=false", "--dither=0"])

    def prepare(self, corpus: Corpus) -> None:
        """Write the corpus as WAV files and Kaldi folders, which both sides then read."""
        for split, utterances in (("train", corpus.train), ("test", corpus.test)):
            data = self.folder / "data" / split
            ids = [f"{u.speaker}-{u.id}" for u in utterances]
            rows = sorted(zip(ids, utterances, strict=True), key=lambda row: row[0])
            _write(data / "wav.scp", (f"{key} data/{split}/{key}.wav" for key, _ in rows))
            _write(data / "text", (" ".join([key, *(u.words or ())]) for key, u in rows))
            _write(data / "utt2spk", (f"{key} {u.speaker}" for key, u in rows))
            speakers = sorted(by_speaker(utterances).items())
            _write(data / "spk2utt", (" ".join([s, *(ids[i] for i in own)]) for s, own in speakers))
            for key, utterance in rows:
                samples, rate = utterance.load()
                soundfile.write(data / f"{key}.wav", samples.clamp(-1, 1).numpy(), rate)
        entries = corpus.lexicon.pronunciations.items()
        lines = [" ".join([word, *v.phones]) for word, variants in entries for v in variants]
        _write(self.folder / "lexicon.txt", lines)
        _write(self.folder / "dict" / "lexicon.txt", ["<UNK> SIL", *lines])
        _write(self.folder / "dict" / "nonsilence_phones.txt", corpus.lexicon.phone_set().names[2:])
        for name in ("silence_phones.txt", "optional_silence.txt"):
            _write(self.folder / "dict" / name, ["SIL"])
        _write(self.folder / "lm.arpa", _arpa_lines(corpus.language_model))
        self._run("kaldi-lang", "utils/prepare_lang.sh dict '<UNK>' dict/scratch data/lang")

    def train(self) -> Cost:
        return self._run("kaldi-train", _TRAIN)

    def build_graph(self) -> Cost:
        return self._run("kaldi-graph", _GRAPH)

    def decode(self) -> tuple[Cost, dict[str, list[str]]]:
        cost = self._run("kaldi-decode", _DECODE)
        found = read_table(self.folder / "hyp.txt")
        return cost, {key: line.fields[1:] for key, line in found.items()}

    def _run(self, name: str, script: str) -> Cost:
        return measure(["bash", "-ec", script], self.folder, name, self.environment)


def _write(path: Path, lines: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _arpa_lines(model: NgramModel) -> list[str]:
    def log10(cost: float) -> str:
        return f"{max(-99, -cost / math.log(10)):.6f}"

    header, body = ["\\data\\"], []
    for order in sorted({len(ngram) for ngram in model.costs}):
        ngrams = [ngram for ngram in model.costs if len(ngram) == order]
        header.append(f"ngram {order}={len(ngrams)}")
        body += ["", f"\\{order}-grams:"]
        for ngram in ngrams:
            backoff = [log10(model.backoff_costs[ngram])] if ngram in model.backoff_costs else []
            body.append("\t".join([log10(model.costs[ngram]), " ".join(ngram), *backoff]))
    return [*header, *body, "", "\\end\\"]
