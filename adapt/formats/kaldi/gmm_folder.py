"""A model in Kaldi's files, as Kaldi's recipes and the Montreal Forced Aligner both write them."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.kaldi import models
from adapt.formats.kaldi.phones import KaldiPhones
from adapt.formats.kaldi.stream import open_object
from adapt.formats.kaldi.writing import kaldi_writer, mixtures_bytes, object_bytes
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm import AcousticModel


class GmmFolder(ForeignModel):
    """`final.mdl` and `tree` in `folder`, and perhaps a `twin` of the model for the first pass."""

    toolkit = "kaldi"

    def __init__(self, folder: Path, twin: Path | None) -> None:
        self.folder, stream = folder, open_object(folder / "final.mdl")
        self.transitions = models.read_transitions(stream)
        self.binary, self.head = stream.binary, stream.consumed()
        self.mixtures = [models.read_mixtures(stream)]
        if twin:
            self.mixtures.insert(0, models.read_model(twin).mixtures)
            if (
                len(
                    {
                        (mixture.gaussians.dimension, *mixture.offsets.tolist())
                        for mixture in self.mixtures
                    }
                )
                > 1
            ):
                raise AdaptError(f"{twin} does not have the Gaussians of {folder / 'final.mdl'}")
        self.kaldi = models.model_of(self.transitions, self.mixtures[0])

    @contextmanager
    def alignment_writer(self, out: Path) -> Iterator[Callable[[str, np.ndarray], None]]:
        with kaldi_writer(out / "ali") as write:
            yield lambda name, contexts: write(
                name, torch.from_numpy(self.phones.transition_ids(contexts, self.hmm))
            )

    def _read_hmm(self, symbols: Mapping[str, int], silence: Collection[int]) -> None:
        tree, (first, *others) = models.read_tree(self.folder / "tree"), self.mixtures
        try:
            self.phones = KaldiPhones(symbols, silence, self.transitions)
            self.hmm, self.fillers = self.phones.hmm(tree, first.state_count), self.phones.fillers
        except AdaptError as error:
            raise AdaptError(f"{self.folder}: {error}") from None
        self.model = AcousticModel(first, torch.from_numpy(self.hmm.silent), *others)

    def _model_files(
        self, mixtures: Mixtures, transform: Tensor | None, speaker: str, matrix_name: str
    ) -> dict[str, bytes]:
        """A transform goes into the features' matrix and the means, so one plain pass decodes.

        `trans.ark` has it alone, for the original model and features.
        """
        files = {}
        if transform is not None:
            pool = mixtures.gaussians
            moved = DiagonalGaussians(pool.means - transform[:, -1], pool.variances)
            mixtures = mixtures.with_parameters(moved, mixtures.weights)
            files[matrix_name] = object_bytes(transform[:, :-1] @ self.features.matrix)
            files["trans.ark"] = f"{speaker} ".encode() + object_bytes(transform)
        return files | {"final.mdl": self.head + mixtures_bytes(mixtures, binary=self.binary)}
