"""How much better a transcript fits its audio than it fits that audio out of order.

Likelihoods alone cannot tell: a child's true transcript scores worse than an adult's false one.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
import torch
from torch import Tensor

from adapt.features import Fbank
from adapt.features.decoys import decoy_orders
from adapt.features.digital_silence import levels_of
from adapt.hmm.phones import FIRST_SPEECH_ID
from adapt.hmm.tree import CENTRE
from adapt.misfits import NO_FIT, Fit, sums_of_halves
from adapt.recipes.gmm.system import System
from adapt.search import Decoder
from adapt.search.alignment import LM_WEIGHT, TranscriptGraph, transcript_graphs
from adapt.search.batch_alignment import align
from adapt.search.segments import phone_spans, word_spans

_EXACT = Decoder(LM_WEIGHT, inf, max_active=2**31)
_WARPS = 1.0, 0.88  # The second makes a child sound more like the model's adults.
_LONGEST_FRAMES, _SAMPLES, _SAMPLE_WORDS = 2000, 6, 8
_SHORTFALL_WEIGHTS = np.array([[0.65, 0.35], [0.5, 0.5]])


def transcript_fit(
    system: System, extractor: Fbank, frames: Tensor, words: Sequence[str]
) -> Fit | None:
    """Of normalised frames (T, D) before projection.

    Of a long utterance, a few runs of words are tested, where its alignment puts them. None if the
    lexicon has too few of the words to tell.
    """
    if not len(frames) or 2 * sum(word in system.lexicon for word in words) <= len(words):
        return None
    if len(frames) <= _LONGEST_FRAMES:
        return _fit(system, extractor, frames, words)
    graphs, lengths = transcript_graphs(system.hmm, system.lexicon, [words]), _length(frames)
    (contexts,) = align(graphs, system.model.scorer(), [system.projection(frames, lengths)])
    if contexts is None or not (spans := word_spans(contexts, words, system.lexicon)):
        return NO_FIT
    runs = [spans[n : n + _SAMPLE_WORDS] for n in range(0, len(spans), _SAMPLE_WORDS)]
    fits = [
        _fit(system, extractor, frames[run[0][1] : run[-1][2]], [word for word, *_ in run])
        for run in runs[:: 1 + len(runs) // _SAMPLES]
    ]
    return Fit.of_pieces(fits)


def _fit(system: System, extractor: Fbank, frames: Tensor, words: Sequence[str]) -> Fit:
    graph = transcript_graphs(system.hmm, system.lexicon, [words])[0]
    levels = levels_of(extractor, frames)
    loud = (levels >= levels.quantile(0.05).lerp(levels.max(), 0.5)).nonzero()[:, 0].tolist()
    orders, fits = decoy_orders(len(frames), loud[0], loud[-1] + 1), []
    states, score = torch.from_numpy(graph.states).to(frames.device), system.model.scorer()
    for warp in _WARPS:
        warped = frames if warp == 1 else frames @ extractor.warp_matrix(warp).to(frames)
        scores = score(system.projection(warped, _length(frames)), states).cpu()
        scores = scores - scores.amax(1, keepdim=True)
        if (shortfalls := _shortfalls(graph, scores)) is None:
            return NO_FIT
        decoys = [x for order in orders if (x := _shortfalls(graph, scores[order])) is not None]
        shares = shortfalls / np.mean(decoys, axis=0).clip(min=1e-6)
        fits.append(1 - (shares * _SHORTFALL_WEIGHTS).sum(1))
    return Fit(*np.max(fits, axis=0).tolist())


def _shortfalls(graph: TranscriptGraph, scores: Tensor) -> np.ndarray | None:
    """(2, 2): by how much the alignment falls short of each frame's best state.

    The rows are of the whole, and of the worst half of its speech. The columns are the means over
    frames and over phones, since a false transcript squeezes its phones into the fewest frames.
    """
    if not (path := _EXACT(graph.graph, scores)).complete:
        return None
    arcs = path.frame_arcs
    lost = -scores.numpy()[np.arange(len(arcs)), arcs["label"]]
    contexts = graph.contexts[arcs["target"]]
    spans = [x for x in phone_spans(contexts) if contexts[x[0], CENTRE] >= FIRST_SPEECH_ID]
    phones = np.array([lost[start:stop].mean() for start, stop in spans] or [0.0])
    spoken = lost[spans[0][0] : spans[-1][1]] if spans else lost
    halves = [sums_of_halves(costs).max() / ((len(costs) + 1) // 2) for costs in (spoken, phones)]
    return np.array([[lost.mean(), phones.mean()], halves])


def _length(frames: Tensor) -> Tensor:
    return torch.tensor([len(frames)], device=frames.device)
