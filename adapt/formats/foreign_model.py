"""What recipes need of a model that another toolkit trained."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.features import Cmvn, Fbank
from adapt.formats.files import map_bytes
from adapt.gmm import Mixtures
from adapt.hmm import AcousticModel
from adapt.hmm.phones import NON_SPEECH
from adapt.hmm.structure import Hmm
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.lexicon import Lexicon

log = logging.getLogger(__name__)


class FeatureChain(NamedTuple):
    """Cepstra, their normalisation, and a matrix over `context` frames to either side."""

    extractor: Fbank
    cmvn: Cmvn
    matrix: Tensor
    context: int


class ForeignModel(ABC):
    toolkit: ClassVar[str]
    split: ClassVar[bool] = False  # whether its frames are split into streams
    folder: Path
    features: FeatureChain
    hmm: Hmm
    model: AcousticModel
    fillers: Mapping[str, str]  # for each of its phones of non-speech, ours
    digest: str  # of all that the above were read from
    refusal: str | None = None  # why its features cannot be made from audio

    @abstractmethod
    def own_lexicon(self) -> Lexicon | None:
        """The one that lies with the model."""

    def own_graph(self) -> tuple[str, DecodingGraph] | None:
        """Likewise, with a digest."""
        return None

    @abstractmethod
    def adapted_files(
        self, mixtures: Mixtures, transform: Tensor | None, speaker: str
    ) -> dict[str, bytes]:
        """By name, the files of a model with these `mixtures`, for features under [A b]."""

    @contextmanager
    def alignment_writer(self, out: Path) -> Iterator[Callable[[str, np.ndarray], None]]:
        """Takes each utterance's id and contexts (T, 4), if the toolkit has a file for those."""
        yield lambda *_: None

    def usable(self, lexicon: Lexicon) -> Lexicon:
        """The pronunciations whose phones the model has."""
        known = {name: name for name in self.hmm.phones.names} | dict(self.fillers)
        known |= {name.lower(): name for name in NON_SPEECH}
        used = {
            phone
            for variants in lexicon.pronunciations.values()
            for v in variants
            for phone in v.phones
        }
        if all(known.get(phone) == phone for phone in used):
            return lexicon
        entries = [(word, v) for word, variants in lexicon.pronunciations.items() for v in variants]
        missing = sorted(used - known.keys())
        kept = [
            (word, v._replace(phones=tuple(known[phone] for phone in v.phones)))
            for word, v in entries
            if known.keys() >= set(v.phones)
        ]
        cause = f"the model in {self.folder} lacks the lexicon's phones {listing(missing)}"
        if len(kept) < len(entries) / 2:
            raise AdaptError(f"{cause}; it has {listing(self.hmm.phones.names, 60)}")
        if missing:
            log.warning("%d pronunciations are left out: %s", len(entries) - len(kept), cause)
        return Lexicon.of(kept)


def copies(folder: Path, names: Collection[str]) -> dict[str, bytes]:
    """The content of those of the files that exist."""
    return {name: map_bytes(folder / name)[:] for name in names if (folder / name).is_file()}
