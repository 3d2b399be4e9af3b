"""Draws a noisy spectrogram, its mask and its reconstruction, as in figure 1 of Remes et al.

python -m benchmarks.mask_picture docs/reconstruction.png model=tri noise.babble=8 noise.snr=9
"""

import sys
from typing import Any

import torch
from matplotlib.figure import Figure

from benchmarks.runs import trained_method

RANGE = 14  # of log energy, from the loudest bin down


@torch.no_grad()
def main(path: str, *overrides: str) -> None:
    experiment, method = trained_method(*overrides, "adapt=reconstruct_by_pauses")
    utterance, extractor = experiment.corpus.test[0], experiment.extraction.extractor
    samples = torch.add(*experiment.test_noise.parts(utterance, *utterance.load()))
    noisy, lengths = extractor.spectra(samples[None])
    energies = {"vmin": float(noisy.max()) - RANGE, "vmax": float(noisy.max()), "cmap": "magma"}
    panels: dict[str, Any] = {
        "Noisy log mel spectrogram": (noisy, energies),
        "Mask: black is reliable": (method.mask(noisy, lengths), {"cmap": "gray_r"}),
        "Reconstructed": (method(noisy, lengths), energies),
    }
    figure = Figure(figsize=(7, 5), layout="constrained")
    extent = 0, len(samples) / extractor.sample_rate, 0, noisy.shape[2]
    for axes, (title, (values, style)) in zip(
        figure.subplots(3, sharex=True), panels.items(), strict=True
    ):
        axes.imshow(values[0].T.float(), origin="lower", aspect="auto", extent=extent, **style)
        axes.set(title=title, ylabel="mel bin")
    axes.set_xlabel("seconds")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
