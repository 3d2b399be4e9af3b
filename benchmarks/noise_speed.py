"""Speed from samples to a model's frames, one utterance at a time on one core.

python -m benchmarks.noise_speed data=an4 data.root=DIR model=tri noise.path=NOISE
"""

import sys
import time

import torch

from adapt.data.batching import SpeechBatch
from benchmarks.runs import trained_method

METHODS = "mvn_diag", "mvn_structured", "reconstruct"
UTTERANCES = 100


@torch.no_grad()
def main(overrides: list[str]) -> None:
    for name in METHODS:
        experiment, method = trained_method(*overrides, f"adapt={name}")
        extraction, projection = experiment.extraction, experiment.load_trained().projection
        extractor, utterances = extraction.extractor, experiment.corpus.test[:UTTERANCES]
        audio = [torch.add(*experiment.test_noise.parts(u, *u.load())) for u in utterances]
        threads, speeds = torch.get_num_threads(), []
        torch.set_num_threads(1)
        for adapting in (True, True, False):  # The first round compiles.
            started = time.process_time()
            for utterance, samples in zip(utterances, audio, strict=True):
                spectra, lengths = extractor.spectra(samples[None])
                frames = extraction.cmvn(extractor.from_spectra(spectra[0]), lengths, lengths * 0)
                batch = SpeechBatch((utterance,), frames, lengths, lengths * 0, spectra[0])
                plain = extraction.utterances(batch, projection)
                if adapting:
                    method.prepare(plain)
            seconds = sum(map(len, audio)) / extractor.sample_rate
            speeds.append(seconds / (time.process_time() - started))
        torch.set_num_threads(threads)
        print(f"{name}: {speeds[1]:.0f} times real time; the features alone: {speeds[2]:.0f}")


if __name__ == "__main__":
    main(sys.argv[1:])
