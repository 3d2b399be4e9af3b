"""Time and memory of eigenvoices with NMF weights, at the size of Zhang et al.'s system.

    python -m benchmarks.enrollment_cost [--untrained]

The model and the speech are random: only their sizes matter here. `--untrained` makes the
bases random too, and so skips the minutes of training.
"""

import resource
import sys
import time

import torch

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm import AcousticModel
from adapt.methods import AlignedSpeech, EigenvoiceNmf, Eigenvoices, Nmf, TrainingSpeech

GAUSSIANS, STATES, WIDTH, DIMENSION, SPEAKERS, SIZE = 32754, 5967, 94, 39, 284, 40
TRAINING_FRAMES, UTTERANCE_FRAMES, FRAME_RATE = 5000, 400, 100


def random_speech(mixtures: Mixtures, speakers: int, frames: int) -> AlignedSpeech:
    components = torch.randint(len(mixtures.members), (speakers * frames,))
    means = mixtures.gaussians.means[mixtures.members[components]]
    index = torch.arange(speakers).repeat_interleave(frames)
    spoken = means + torch.randn_like(means) + 0.3 * torch.randn(speakers, DIMENSION)[index]
    return AlignedSpeech(spoken, components // WIDTH, torch.ones(len(index)), index, speakers)


@torch.no_grad()
def main() -> None:
    torch.manual_seed(0)
    means = 0.5 * torch.randn(GAUSSIANS, DIMENSION)
    mixtures = Mixtures(
        DiagonalGaussians(means, torch.ones_like(means)),
        torch.arange(STATES + 1) * WIDTH,
        torch.randint(GAUSSIANS, (STATES * WIDTH,)),
        torch.full((STATES * WIDTH,), 1 / WIDTH),
    )
    model = AcousticModel(mixtures, torch.zeros(STATES, dtype=torch.bool))
    method = EigenvoiceNmf(Eigenvoices(SIZE), Nmf(SIZE, training_steps=20))
    if "--untrained" in sys.argv:
        method.eigenvoices.basis.data = 0.1 * torch.randn(GAUSSIANS, SIZE, DIMENSION)
        method.nmf.latent.data = torch.rand(STATES * WIDTH, SIZE)
    else:
        batches = [random_speech(mixtures, 4, TRAINING_FRAMES) for _ in range(SPEAKERS // 4)]
        started = time.process_time()
        method.fit(model, TrainingSpeech(batches))
        print(f"training: {time.process_time() - started:.0f} CPU seconds")

    torch.set_num_threads(1)
    method.enroll(model, random_speech(mixtures, 1, UTTERANCE_FRAMES))  # It loads compiled code.
    for speakers in (1, 100):
        speech, started = random_speech(mixtures, speakers, UTTERANCE_FRAMES), time.process_time()
        state = method.enroll(model, speech)
        share = (time.process_time() - started) * FRAME_RATE / len(speech.frames)
        print(f"enrolling {speakers} utterances on one thread: {share:.3f} of their duration")
    started = time.process_time()
    method(model, state[0])
    print(f"making one speaker's model: {time.process_time() - started:.2f} s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    main()
