"""CMLLR, basis CMLLR and the factorisation of mixture weights."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from adapt.formats.kaldi.writing import object_bytes
from adapt.hmm import AcousticModel
from adapt.methods import AlignedSpeech, BasisCmllr, Cmllr, Nmf, OccupancyStatistics, TrainingSpeech
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from benchmarks.speed.workload import Row, Workload

_POSTERIORS = (
    "ali-to-post ark:train-ali.ark ark:- | "
    "weight-silence-post 0 $(cat data/lang/phones/silence.csl) exp/sat/final.mdl ark:- ark:post.ark"
)
_INPUTS = "ark:train.ark ark:post.ark ark:out.ark"
_TOGETHER = 32  # utterances
_VECTORS, _STEPS = 10, 100


def _speech(work: Workload, batch: AlignedBatch, *, alone: bool = False) -> AlignedSpeech:
    lengths, weights = batch.speech.lengths, batch.speech_weights(work.system.model.silent)
    speakers = torch.repeat_interleave(lengths) if alone else batch.speech.frame_speakers
    count = len(lengths) if alone else batch.speech.speaker_count
    return AlignedSpeech(batch.frames, batch.states, weights, speakers, count)


def _model(work: Workload) -> AcousticModel:
    return work.system.model.normalised()


def _compare(work: Workload, row: Row, script: str, states: Sequence[Any]) -> Row:
    """By the gain of the objective, which Kaldi logs."""
    if work.kaldi:
        work.kaldi.run("posteriors", _POSTERIORS)
        seconds, log = (
            work.kaldi.seconds("cmllr", script),
            (work.folder / "kaldi-cmllr.log").read_text(),
        )
        theirs = float(re.findall(r"Overall .* is (\S+)", log)[-1])
        ours = sum(state.gains @ state.counts for state in states) / sum(
            state.counts.sum() for state in states
        )
        row.add("Kaldi", seconds, "relative difference of the gain", float(ours) / theirs - 1, 0.01)
    return row


def cmllr(work: Workload) -> Iterator[Row]:
    method, model = Cmllr(iterations=1), _model(work)
    speech = [_speech(work, batch) for batch in work.train]
    seconds, states = work.time(lambda: [method.enroll(model, batch) for batch in speech], 2)
    script = f"gmm-est-fmllr --spk2utt=ark:data/train/spk2utt exp/sat/final.mdl {_INPUTS}"
    yield _compare(work, Row("CMLLR", seconds), script, states)


def basis_cmllr(work: Workload) -> Iterator[Row]:
    method, model = BasisCmllr(), _model(work)
    method.fit(model.cpu(), TrainingSpeech([_speech(work, b).to("cpu") for b in work.test]))
    matrices = b"".join(object_bytes(matrix)[2:] for matrix in method.basis)
    count = b"\xfc" + len(method.basis).to_bytes(4, "little")  # -4 marks it as unsigned.
    content = b"\0B<BASISFMLLRPARAM> <NUMBASIS> %b<BASIS> %b</BASISFMLLRPARAM> " % (count, matrices)
    (work.folder / "fmllr.basis").write_bytes(content)
    method, model = method.to(work.device), model.to(work.device)
    speech = [part for batch in work.train for part in _parts(_speech(work, batch, alone=True))]
    seconds, states = work.time(lambda: [method.enroll(model, batch) for batch in speech], 2)
    script = f"gmm-est-basis-fmllr exp/sat/final.mdl fmllr.basis {_INPUTS}"
    yield _compare(work, Row("Basis CMLLR", seconds), script, states)


def _parts(speech: AlignedSpeech) -> Iterator[AlignedSpeech]:
    for first in range(0, speech.speaker_count, _TOGETHER):
        batch = speech[speech.speakers // _TOGETHER == first // _TOGETHER]
        count = min(_TOGETHER, speech.speaker_count - first)
        yield replace(batch, speakers=batch.speakers - first, speaker_count=count)


def nmf(work: Workload) -> Iterator[Row]:
    """Of each training speaker's counts of the components. Training runs on the CPU."""
    model, mixtures = _model(work), _model(work).mixtures
    batches = [_speech(work, batch) for batch in work.train]
    found = [OccupancyStatistics.of(mixtures, b, b.posteriors(mixtures)).to("cpu") for b in batches]
    method, model = Nmf(_VECTORS, smoothing=0, training_steps=_STEPS), model.cpu()
    given: Any = TrainingSpeech(found)  # type: ignore[arg-type]
    row = Row("NMF", work.time(lambda: method.fit_to(model, given, lambda given: given), 2)[0])  # type: ignore[arg-type, return-value]
    dense = (
        torch.zeros(len(x.counts), len(mixtures.members)).scatter_add(
            1, x.components, x.counts.float()
        )
        for x in found
    )
    counts = torch.cat(list(dense))

    def fit(vectors: Tensor) -> float:
        """The log-likelihood of the counts, a frame, with each speaker's best coefficients."""
        method.latent.data = vectors + 1e-12
        return float(
            sum(s.gains @ s.counts for s in (method.estimate(model, x) for x in found))
            / counts.sum()
        )

    ours = fit(method.latent.data)
    if theirs := work.peer("torchnmf", counts=counts, vectors=_VECTORS, steps=_STEPS):
        shortfall = max(0, 1 - ours / fit(torch.from_numpy(theirs["vectors"])))
        row.add("torchnmf", float(theirs["seconds"]), "shortfall of our gain", shortfall, 0.05)
    model.to(work.device)
    yield row
