"""Time and memory of training steps at the sizes of Karafiát et al.

    python -m benchmarks.rdlt_cost

The models, the speech and the lattices are random: only their sizes matter here.
"""

import resource
import time
from functools import partial

import numpy as np
import torch
from lightning.pytorch import Trainer

from adapt.gmm import BackgroundModel, DiagonalGaussians, Mixtures
from adapt.methods import IVectorExtractor, RegionTransforms, Segments, SequenceSettings
from adapt.methods.core.sequence_settings import Inputs
from adapt.recipes.engine.passes import Passes
from adapt.recipes.learning.transform_updates import Example, TransformUpdates
from adapt.search import Lattice, LatticeBatch, Reference, SequenceLoss

UBM, UBM_DIMENSION, IVECTOR, REGIONS, DIMENSION, STATES, WIDTH = 2048, 60, 400, 1000, 39, 8500, 28
UTTERANCES, PHONES, PHONE_FRAMES, DEPTH = 50, 40, 10, 20
FRAMES = PHONES * PHONE_FRAMES


def random_pool(size: int, dimension: int) -> DiagonalGaussians:
    return DiagonalGaussians(torch.randn(size, dimension), torch.ones(size, dimension))


def random_lattice(random: np.random.Generator) -> Lattice:
    sources = np.arange(PHONES, dtype=np.int32).repeat(DEPTH)
    zeros, phones = np.zeros_like(sources), random.integers(40, size=len(sources))
    states = random.integers(STATES, size=len(sources)).repeat(PHONE_FRAMES)
    timing = sources * PHONE_FRAMES, zeros + PHONE_FRAMES
    return Lattice(
        sources, sources + 1, zeros.astype("f4"), phones, *timing, zeros, states, zeros[:0]
    )


def report(what: str, started: float) -> None:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{what}: {time.perf_counter() - started:.0f} s; peak memory so far {peak:.1f} GB")


def main() -> None:
    torch.manual_seed(0)
    lengths, total = torch.full((UTTERANCES,), FRAMES), UTTERANCES * FRAMES
    ubm = BackgroundModel(random_pool(UBM, UBM_DIMENSION), torch.ones(UBM) / UBM)
    precisions = torch.eye(UBM_DIMENSION).expand(UBM, -1, -1)
    matrix = 0.01 * torch.randn(UBM, UBM_DIMENSION, IVECTOR)
    extractor = IVectorExtractor.of(ubm, ubm.gaussians.means, precisions, matrix)
    extractor.top, started = 8, time.perf_counter()
    with torch.no_grad():
        speech = Segments(
            torch.randn(total, UBM_DIMENSION), torch.repeat_interleave(lengths), UTTERANCES
        )
        statistics = extractor.accumulate(speech)
        extractor.update([statistics])
        ivectors = extractor.estimate(statistics).float()
    report("an EM step of the extractor, and extraction", started)

    transforms = RegionTransforms(7, ivectors=True)
    regions = BackgroundModel(random_pool(REGIONS, DIMENSION), torch.ones(REGIONS) / REGIONS)
    transforms.start(regions, torch.ones(DIMENSION), IVECTOR)
    pool, widths = random_pool(STATES * WIDTH, DIMENSION), torch.full((STATES,), WIDTH)
    mixtures = Mixtures.private(pool, widths, torch.ones(len(pool)) / WIDTH)
    states, loss, random = torch.randint(STATES, (total,)), SequenceLoss(), np.random.default_rng(0)
    lattices = LatticeBatch.of([random_lattice(random) for _ in range(UTTERANCES)])
    reference = Reference(states, states % 40, torch.arange(total) % PHONE_FRAMES == 0)
    inputs = Inputs(torch.randn(total, DIMENSION), lengths, states, ivectors)
    examples = [Example((inputs,), lattices, reference, loss.accuracies(lattices, reference))]
    started = time.perf_counter()
    epochs = TransformUpdates(transforms, mixtures, examples, [], (loss, loss), SequenceSettings())
    Passes(partial(Trainer, logger=False)).fit("mpe", epochs, examples, 2)
    report(f"a measuring and an MPE step on {total} frames, with ML updates", started)


if __name__ == "__main__":
    main()
