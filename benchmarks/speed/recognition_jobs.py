"""Features, likelihoods, alignment and decoding."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from adapt.formats.kaldi import read_lattices, read_transforms
from adapt.formats.text import read_table
from adapt.hmm.tree import CENTRE
from adapt.lazy import runs
from adapt.recipes.gmm.lattices import LatticeMaker
from adapt.scoring.error_rates import score
from adapt.search import Decoder, LatticeDecoder
from adapt.search.alignment import transcript_graphs
from adapt.search.batch_alignment import align
from benchmarks.speed.workload import Row, Workload, by_id

LM_WEIGHT, BEAM, ACTIVE, LATTICE_BEAM = 12, 13, 7000, 6
_SEARCH = f"--beam={BEAM} --max-active={ACTIVE} --acoustic-scale={1 / LM_WEIGHT}"
_INPUTS = "exp/sat/final.alimdl exp/sat/graph/HCLG.fst ark:decoded.ark"
_JOB_FRAMES = 2000


def mfcc(work: Workload) -> Iterator[Row]:
    """All read the WAV files."""
    utterances, extractor = work.experiment.corpus.train, work.experiment.extraction.extractor
    extractor.to(work.device)
    seconds, ours = work.time(
        lambda: [extractor(u.load()[0].to(work.device)[None])[0][0] for u in utterances], 2
    )
    row, frames = Row("MFCC", seconds), torch.cat(ours).cpu()
    if work.kaldi:
        script = "compute-mfcc-feats --config=conf/mfcc.conf scp:data/train/wav.scp ark:out.ark"
        seconds = work.kaldi.seconds("mfcc", script)
        theirs = torch.cat(list(read_transforms(work.folder / "out.ark").values()))
        row.add("Kaldi", seconds, "mean difference", float((frames - theirs).abs().mean()), 1e-3)
    files = [str(u.recording.source) for u in utterances if u.recording]
    if found := work.peer("kaldi-native-fbank", files=files):
        difference = np.abs(frames.numpy() - found["frames"]).mean()
        row.add("kaldi-native-fbank", float(found["seconds"]), "mean difference", difference, 1e-3)
    yield row


def likelihoods(work: Workload) -> Iterator[Row]:
    mixtures, frames = work.system.model.mixtures, torch.cat(list(work.decoded.values()))
    seconds, ours = work.time(
        lambda: [mixtures.log_likelihoods(x) for x in frames.split(_JOB_FRAMES)]
    )
    shape = len(frames), 2 * frames.shape[1] + 1, len(mixtures.gaussians)
    row = Row("All state likelihoods", seconds, work.product(shape))
    if work.kaldi:
        seconds = work.kaldi.seconds(
            "likes", "gmm-compute-likes exp/sat/final.alimdl ark:decoded.ark ark:out.ark"
        )
        theirs = torch.cat(list(read_transforms(work.folder / "out.ark").values()))
        difference = float((torch.cat(ours).cpu() / theirs - 1).abs().max())
        row.add("Kaldi", seconds, "largest relative difference", difference, 1e-3)
    yield row


def alignment(work: Workload) -> Iterator[Row]:
    """Neither side's time includes making the graphs."""
    system = work.system
    jobs = [
        (
            transcript_graphs(system.hmm, system.lexicon, b.speech.transcripts),
            b.speech.split(b.frames),
        )
        for b in work.test
    ]
    seconds, found = work.time(lambda: [align(g, system.model.scorer(), x) for g, x in jobs], 2)
    row = Row("Forced alignment", seconds)
    if work.kaldi:
        work.kaldi.run(
            "graphs",
            "utils/sym2int.pl --map-oov '<UNK>' -f 2- data/lang/words.txt data/test/text | "
            "compile-train-graphs exp/sat/tree exp/sat/final.mdl data/lang/L.fst ark:- "
            "ark:graphs.ark",
        )
        seconds = work.kaldi.seconds(
            "align",
            "gmm-align-compiled --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=10 "
            "--retry-beam=40 exp/sat/final.alimdl ark:graphs.ark scp:test.scp ark,t:out.txt",
        )
        theirs, phones = _integers(work, "out.txt"), work.source.kaldi.transition_phones.numpy()
        ours = dict(zip(by_id(work.test), (path for batch in found for path in batch), strict=True))
        same = [
            work.source.phones.ids[contexts[:, CENTRE]] == phones[theirs[key]]
            for key, contexts in ours.items()
            if contexts is not None and key in theirs
        ]
        row.add(
            "Kaldi",
            seconds,
            "share of frames in other phones",
            1 - np.concatenate(same).mean(),
            0.05,
        )
    yield row


def decoding(work: Workload) -> Iterator[Row]:
    graph, decoder = work.graph.graph, Decoder(LM_WEIGHT, BEAM, ACTIVE)

    def scores() -> Iterator[Tensor]:
        for some in runs(work.decoded.values(), map(len, work.decoded.values()), _JOB_FRAMES):
            yield from work.system.model(torch.cat(some)).cpu().split(list(map(len, some)))

    def wer(words: Sequence[Sequence[int]]) -> float:
        utterances = [u for u in work.experiment.corpus.test if u.id in work.decoded]
        spelt = (
            [work.graph.words[n] for n in sentence if work.graph.words[n]] for sentence in words
        )
        return float(score(utterances, dict(zip(work.decoded, spelt, strict=True)))["wer"])

    def kaldi_words() -> list[list[int]]:
        found = _integers(work, "out.txt")
        return [[n - 1 for n in found.get(key, ())] for key in work.decoded]

    seconds, ours = work.time(lambda: [decoder(graph, x).words.tolist() for x in scores()], 2)
    row = Row("Best-path decoding", seconds)
    if work.kaldi:
        seconds = work.kaldi.seconds(
            "decode", f"gmm-decode-faster {_SEARCH} {_INPUTS} ark,t:out.txt"
        )
        row.add("Kaldi", seconds, "our WER less theirs", wer(ours) - wer(kaldi_words()), 0.5)
    yield row

    given = list(scores())
    row = Row(
        "The same, given the scores", work.time(lambda: [decoder(graph, x) for x in given], 2)[0]
    )
    arrays = {
        "arcs": graph.arcs,
        "sources": graph.sources,
        "finals": graph.final_costs,
        "start": graph.start,
    }
    sizes = {"lengths": list(map(len, given)), "beam": BEAM, "active": ACTIVE}
    if found := work.peer("kaldi-decoder", scores=torch.cat(given) / LM_WEIGHT, **arrays, **sizes):
        theirs = [
            sentence.tolist()
            for sentence in np.split(found["words"], found["counts"].cumsum()[:-1])
        ]
        row.add(
            "kaldi-decoder",
            float(found["seconds"]),
            "our WER less theirs",
            wer(ours) - wer(theirs),
            0.5,
        )
    yield row

    maker = LatticeMaker(
        work.graph, LatticeDecoder(decoder, LATTICE_BEAM), work.system.hmm.first_states
    )
    seconds, lattices = work.time(lambda: maker(work.system.model, list(work.decoded.values())), 2)
    row = Row("Lattice decoding", seconds)
    if work.kaldi:
        script = (
            f"gmm-latgen-faster {_SEARCH} --lattice-beam={LATTICE_BEAM} --allow-partial {_INPUTS}"
        )
        seconds = work.kaldi.seconds("lattices", f"{script} ark:out.ark ark,t:out.txt")
        read = read_lattices(work.folder / "out.ark", work.source.kaldi)
        utterances = [u for u in work.experiment.corpus.test if u.id in work.decoded]
        our_rate, other = (
            maker.quality(x, utterances).summary()["oracle_wer"]
            for x in (lattices, [read.get(key) for key in work.decoded])
        )
        pairs = zip(lattices, kaldi_words(), strict=True)
        lacking = float(np.mean([x is None or x.oracle_errors(words) > 0 for x, words in pairs]))
        what = (
            f"oracle WER {our_rate:.1f} against {other:.1f}; share of ours that lack its best path"
        )
        row.add("Kaldi", seconds, what, lacking, 0.1)
    yield row


def _integers(work: Workload, name: str) -> Mapping[str, list[int]]:
    return {key: list(map(int, x.fields[1:])) for key, x in read_table(work.folder / name).items()}
