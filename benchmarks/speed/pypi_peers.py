"""One peer's side of a job, from peer-in.npz to peer-out.npz. It may run in another environment."""

import sys
import time
import warnings
import wave
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

Arrays = dict[str, Any]
Job = Callable[[], Arrays]  # What a peer's function does before it returns this is not timed.


def kaldi_native_fbank(given: Arrays) -> Job:
    import kaldi_native_fbank as knf

    options = knf.MfccOptions()
    options.use_energy, options.frame_opts.dither, options.mel_opts.num_bins = False, 0, 23

    def one(name: str) -> np.ndarray:
        with wave.open(name) as file:
            samples = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype("f4")
        extractor = knf.OnlineMfcc(options)
        extractor.accept_waveform(options.frame_opts.samp_freq, samples)
        extractor.input_finished()
        return np.array([extractor.get_frame(t) for t in range(extractor.num_frames_ready)])

    return lambda: {"frames": np.concatenate([one(str(name)) for name in given["files"]])}


def kaldi_decoder(given: Arrays) -> Job:
    import kaldi_decoder as decoding
    import kaldifst

    arcs, finals = given["arcs"], given["finals"]
    columns = given["sources"], arcs["target"], arcs["label"] + 1, arcs["word"] + 1, arcs["cost"]
    lines = [" ".join(map(str, row)) for row in zip(*(x.tolist() for x in columns), strict=True)]
    lines += [f"{state} {finals[state]}" for state in np.flatnonzero(finals < np.inf)]
    graph = kaldifst.compile("\n".join(lines), keep_state_numbering=True)
    graph.start = int(given["start"])
    options = decoding.FasterDecoderOptions(
        beam=float(given["beam"]), max_active=int(given["active"])
    )

    def one(decoder: Any, scores: np.ndarray) -> np.ndarray:
        decoder.decode(decoding.DecodableCtc(scores))
        return np.array(kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2], int) - 1

    def job() -> Arrays:
        decoder = decoding.FasterDecoder(graph, options)  # It does not keep the graph alive.
        words = [
            one(decoder, scores)
            for scores in np.split(given["scores"], given["lengths"].cumsum()[:-1])
        ]
        return {"words": np.concatenate(words), "counts": list(map(len, words))}

    return job


def scikit_learn(given: Arrays) -> Job:
    """Its `fit` would add an E step before and after the one that is asked for."""
    from sklearn.mixture import GaussianMixture

    model = GaussianMixture(len(given["weights"]), covariance_type="diag")
    model.weights_, model.means_ = given["weights"], given["means"]
    model.precisions_cholesky_ = given["variances"] ** -0.5

    def job() -> Arrays:
        model._m_step(given["frames"], model._e_step(given["frames"])[1])
        return {"means": model.means_}

    return job


def torchgmm(given: Arrays) -> Job:
    """Its own model and aggregators, in the batches that suit it best, without its trainer."""
    import torch
    from torchgmm.bayes.gmm import GaussianMixtureModel, GaussianMixtureModelConfig, metrics

    size, width = given["means"].shape
    model = GaussianMixtureModel(GaussianMixtureModelConfig(size, width, "diag"))
    model.component_probs, model.means = (torch.tensor(given[n]) for n in ("weights", "means"))
    model.precisions_cholesky = torch.tensor(given["variances"]).rsqrt()
    means, variances = (
        metrics.MeanAggregator(size, width),
        metrics.CovarianceAggregator(size, width, "diag", 1e-6),
    )

    def job() -> Arrays:
        for frames in torch.tensor(given["frames"]).split(4096):
            shares = model(frames)[0].exp()
            means.update(frames, shares)
            variances.update(frames, shares, model.means)
        return {"means": means.compute().numpy(), "variances": variances.compute().numpy()}

    return job


def bob_learn_em(given: Arrays) -> Job:
    from bob.learn.em import GMMMachine, GMMStats, IVectorMachine

    ubm = GMMMachine(len(given["weights"]))
    ubm.means, ubm.variances, ubm.weights = (
        given[n].astype("f8") for n in ("means", "variances", "weights")
    )

    def em_pass() -> Arrays:
        first, *rest = (ubm.acc_stats(x) for x in np.array_split(given["frames"], 100))
        total = sum(rest, first)
        return {"means": total.sum_px / total.n[:, None]}

    if "frames" in given:
        return em_pass
    machine = IVectorMachine(ubm, dim_t=given["matrix"].shape[2])
    machine.dim_c, machine.dim_d = ubm.means.shape
    machine.T, machine.sigma = given["matrix"].astype("f8"), ubm.variances
    statistics = [GMMStats(*ubm.means.shape) for _ in given["counts"]]
    for gmm_statistics, counts, sums in zip(
        statistics, given["counts"], given["sums"], strict=True
    ):
        gmm_statistics.n, gmm_statistics.sum_px = counts, sums
    return lambda: {"vectors": np.array(machine.transform(statistics))}


def torchnmf(given: Arrays) -> Job:
    import torch
    from torchnmf.nmf import NMF

    torch.manual_seed(0)
    counts = torch.tensor(given["counts"])
    model = NMF(counts.shape, rank=int(given["vectors"]))

    def job() -> Arrays:
        model.fit(counts, beta=1, tol=-1, max_iter=int(given["steps"]))
        return {"vectors": model.W.detach().numpy()}

    return job


_PEERS = kaldi_native_fbank, kaldi_decoder, scikit_learn, torchgmm, bob_learn_em, torchnmf


def main(name: str) -> None:
    warnings.simplefilter("ignore")
    peer = next(
        peer for peer in _PEERS if peer.__name__ == name.replace("-", "_").replace(".", "_")
    )
    with suppress(ModuleNotFoundError):
        job = peer(dict(np.load("peer-in.npz")))
        started = time.process_time()
        answers = job()
        np.savez("peer-out.npz", seconds=time.process_time() - started, **answers)


if __name__ == "__main__":
    main(sys.argv[1])
