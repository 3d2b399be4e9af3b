"""The background model and iVectors, on the test split."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np
import torch
from torch import Tensor

from adapt.formats.kaldi import read_ivector_extractor
from adapt.formats.kaldi.writing import gmm_bytes
from adapt.formats.text import read_table
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.methods import IVectorExtractor, Segments
from adapt.methods.core.speech import sample_frames
from benchmarks.speed.workload import Row, Workload, as_numpy, by_id

GAUSSIANS, SIZE, TOP = 512, 100, 8
_PEER_UTTERANCES = 20
_LEAST_FRAMES = 1e-3
_START = f"""
gmm-global-to-fgmm ubm.dubm ubm.fgmm
ivector-extractor-init --ivector-dim={SIZE} --use-weights=false ubm.fgmm 0.ie
gmm-global-get-post --n={TOP} ubm.dubm ark:test.ark ark:ubm-post.ark
"""
_ACCUMULATE = (
    "ivector-extractor-acc-stats --update-variances=false --compute-auxf=false --num-threads=1 "
    "{}.ie ark:test.ark ark:ubm-post.ark ie.acc"
)
_EXTRACT = (
    "ivector-extract --compute-objf-change=false {}.ie ark:test.ark ark:ubm-post.ark ark,t:out.txt"
)


@cache
def _ubm(work: Workload) -> BackgroundModel:
    frames = sample_frames([batch.frames.cpu() for batch in work.train], 100 * GAUSSIANS)
    ubm = BackgroundModel.fit(frames, GAUSSIANS, iterations=2)
    (work.folder / "ubm.dubm").write_bytes(b"\0B" + gmm_bytes(*_arrays(ubm).values(), binary=True))
    return ubm.to(work.device)


def _arrays(ubm: BackgroundModel) -> dict[str, Tensor]:
    pool = ubm.gaussians
    assert isinstance(pool, DiagonalGaussians)
    return {"weights": ubm.weights, "means": pool.means, "variances": pool.variances}


def ubm_pass(work: Workload) -> Iterator[Row]:
    ubm, frames = _ubm(work), torch.cat([batch.frames for batch in work.test])

    def step() -> tuple[float, BackgroundModel]:
        statistics = ubm.accumulate(frames)
        return float(statistics.mean_log_likelihood), ubm.updated(statistics)

    seconds, (likelihood, updated) = work.time(step)
    shape = len(frames), 2 * frames.shape[1] + 1, GAUSSIANS
    row = Row("UBM EM pass", seconds, 2 * work.product(shape))
    if work.kaldi:
        seconds = work.kaldi.seconds("ubm", "gmm-global-acc-stats ubm.dubm ark:test.ark ubm.acc")
        logged = re.findall(r"Overall .* = (\S+)", (work.folder / "kaldi-ubm.log").read_text())
        row.add(
            "Kaldi", seconds, "difference in log-likelihood", likelihood - float(logged[-1]), 1e-3
        )
    # A Gaussian without frames has no mean: we keep the old one, and the peers divide by nothing.
    seen = as_numpy(ubm.accumulate(frames).gaussians.counts[0] > _LEAST_FRAMES)
    for name in ("scikit-learn", "torchgmm", "bob.learn.em"):
        if found := work.peer(name, frames=frames, **_arrays(ubm)):
            difference = np.abs(found["means"] - as_numpy(updated.gaussians.means))[seen].mean()
            row.add(name, float(found["seconds"]), "mean difference of means", difference, 1e-3)
    yield row


def ivectors(work: Workload) -> Iterator[Row]:
    """Both sides are given the UBM's posteriors, except where the row says otherwise."""
    ubm, kaldi, folder = _ubm(work), work.kaldi, work.folder
    segments = [
        Segments(b.frames, torch.repeat_interleave(b.speech.lengths), len(b.speech.lengths))
        for b in work.test
    ]
    posteriors = [
        (posteriors.gaussians, posteriors.weights)
        for posteriors in (ubm.posteriors(s.frames, TOP) for s in segments)
    ]
    if kaldi:
        kaldi.run(
            "start", f"{_START}{_ACCUMULATE.format(0)}\nivector-extractor-est 0.ie ie.acc 1.ie"
        )
        extractor = read_ivector_extractor(folder / "ubm.dubm", folder / "1.ie")
    else:
        extractor = IVectorExtractor(SIZE, GAUSSIANS, iterations=1)
        extractor.fit([segment.to("cpu") for segment in segments])
    extractor.to(work.device).top = TOP
    count, width = sum(segment.count for segment in segments), segments[0].frames.shape[1]
    shapes = (count, GAUSSIANS, SIZE * (SIZE + 1) // 2), (count, GAUSSIANS * width, SIZE)
    product = work.product(*shapes)

    def extract(given: bool = True) -> Tensor:
        pairs = zip(segments, posteriors, strict=True)
        parts = (
            extractor.accumulate(segments, found if given else None) for segments, found in pairs
        )
        return torch.cat(list(extractor.estimate_each(parts))).cpu()

    def kaldi_vectors() -> Tensor:
        table = read_table(folder / "out.txt")
        return torch.tensor([list(map(float, table[key].fields[2:-1])) for key in by_id(work.test)])

    for given in (True, False):
        seconds, ours = work.time(lambda given=given: extract(given))  # type: ignore[misc]
        row = Row(
            "iVector extraction" if given else "The same, from features",
            seconds,
            product if given else None,
        )
        if kaldi:
            seconds = kaldi.seconds(
                "extract", ("" if given else _START.splitlines()[-1] + "\n") + _EXTRACT.format(1)
            )
            row.add(
                "Kaldi",
                seconds,
                "mean difference",
                float((ours - kaldi_vectors()).abs().mean()),
                1e-3,
            )
        yield row
    yield _beside_bob(work, extractor, segments[0])

    start = extractor.loadings.detach().clone()

    def train() -> None:
        extractor.loadings.copy_(start)
        extractor.update(
            [extractor.accumulate(*pair) for pair in zip(segments, posteriors, strict=True)]
        )

    row = Row("iVector training pass", work.time(train, 2)[0], 2 * product)
    if kaldi:
        seconds = kaldi.seconds(
            "train-ivectors",
            f"{_ACCUMULATE.format(1)}\nivector-extractor-est --num-threads=1 1.ie ie.acc 2.ie",
        )
        kaldi.run("extract", _EXTRACT.format(2))
        row.add(
            "Kaldi",
            seconds,
            "variance of its vectors that ours do not explain",
            _unexplained(extract(), kaldi_vectors()),
            0.05,
        )
    yield row


def _unexplained(ours: Tensor, theirs: Tensor) -> float:
    """Training fixes the vectors only up to an affine map."""
    ours, theirs = (x.double() - x.double().mean(0) for x in (ours, theirs))
    rest = theirs - ours @ torch.linalg.lstsq(ours, theirs).solution
    return float(rest.square().sum() / theirs.square().sum())


def _beside_bob(work: Workload, trained: IVectorExtractor, speech: Segments) -> Row:
    """It has diagonal covariances, and takes its means and statistics from the UBM."""
    ubm = _ubm(work)
    means, variances = ubm.gaussians.means, _arrays(ubm)["variances"]
    matrix = torch.linalg.solve(trained.whitening, trained.loadings)
    extractor = IVectorExtractor.of(ubm, means, variances.reciprocal().diag_embed(), matrix)
    few = speech[speech.owners < _PEER_UTTERANCES]
    statistics = trained.accumulate(Segments(few.frames, few.owners, _PEER_UTTERANCES))
    seconds, ours = work.time(lambda: extractor.estimate(statistics))
    row = Row(f"{_PEER_UTTERANCES} iVectors from statistics", seconds)
    sums = statistics.residuals + statistics.counts[..., None] * means
    if found := work.peer(
        "bob.learn.em", matrix=matrix, counts=statistics.counts, sums=sums, **_arrays(ubm)
    ):
        difference = np.abs(found["vectors"] - ours.cpu().numpy()).mean()
        row.add("bob.learn.em", float(found["seconds"]), "mean difference", difference, 1e-3)
    return row
