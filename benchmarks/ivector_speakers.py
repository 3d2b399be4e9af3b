"""How well iVectors of single utterances tell unseen speakers apart, by their cosine.

python -m benchmarks.ivector_speakers data=speechocean data.root=DIR
"""

import sys

import torch
from torch import Tensor

from adapt.cli.gmm_models import build_experiment
from adapt.data.utterance import Utterance
from adapt.features import Cmvn, Deltas
from adapt.methods import IVectorExtractor, Segments
from benchmarks.runs import config_of


def equal_error_rate(scores: Tensor, same: Tensor) -> float:
    same = same[scores.argsort()]
    missed, accepted = same.cumsum(0) / same.sum(), 1 - (~same).cumsum(0) / (~same).sum()
    return 100 * float(missed.maximum(accepted).min())


@torch.no_grad()
def main(overrides: list[str]) -> None:
    experiment = build_experiment(config_of(*overrides))
    extraction, corpus = experiment.extraction, experiment.corpus

    def split(utterances: list[Utterance]) -> tuple[list[Segments], list[str]]:
        """Each utterance loses its own mean, so that nothing is shared within a speaker."""
        stage = extraction.stage_id(utterances)
        batches = extraction.features(stage, utterances, experiment.run, experiment.passes).batches
        segments = [
            Segments(
                Deltas()(Cmvn("utterance")(batch.frames, batch.lengths), batch.lengths),
                torch.repeat_interleave(batch.lengths),
                len(batch.lengths),
            )
            for batch in batches
        ]
        return segments, [u.speaker for batch in batches for u in batch.utterances]

    extractor = IVectorExtractor(100, 128)
    extractor.fit(split(corpus.train)[0])
    batches, names = split(corpus.test)
    vectors = torch.cat([extractor.estimate(extractor.accumulate(batch)) for batch in batches])
    vectors = torch.nn.functional.normalize(vectors, dim=1)
    speakers = torch.tensor([names.index(name) for name in names])
    first, second = torch.triu_indices(len(names), len(names), 1)
    rate = equal_error_rate(
        (vectors @ vectors.T)[first, second], speakers[first] == speakers[second]
    )
    print(f"equal error rate over {len(first)} pairs of utterances: {rate:.1f}%")


if __name__ == "__main__":
    main(sys.argv[1:])
