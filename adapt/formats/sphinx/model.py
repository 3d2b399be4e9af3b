"""A Sphinx model's folder: continuous, phonetically tied or semi-continuous."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.files import digest_of
from adapt.formats.foreign_model import ForeignModel, copies
from adapt.formats.lexicon import read_lexicon
from adapt.formats.sphinx import arrays
from adapt.formats.sphinx.definition import WORD_PLACES, Definition, read_definition
from adapt.formats.sphinx.features import read_features
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm.phones import ALONE, FIRST, INSIDE, LAST, NON_SPEECH, PLACES, PhoneSet
from adapt.hmm.split_model import IGNORED, SplitModel
from adapt.hmm.state_table import StateTable
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import Topology
from adapt.search.lexicon import Lexicon, Pronunciation
from adapt.search.ngram import BEGIN, END

_WRITTEN = "mdef", "means", "variances", "mixture_weights", "sendump"
_COPIED = (
    "transition_matrices",
    "feat.params",
    "feature_transform",
    "noisedict",
    "README",
    "LICENSE",
)
_PLACES = dict(zip((INSIDE, FIRST, LAST, ALONE), range(len(WORD_PLACES)), strict=True))
# Of a dimension's median. Models hold dead Gaussians of variance 0, which would rule any estimate.
_VARIANCE_FLOOR = 1e-2
_WEIGHT_FLOOR = 1e-7


class SphinxModel(ForeignModel):
    toolkit, split = "sphinx", True

    def __init__(self, folder: Path) -> None:
        self.folder, self.definition = folder, read_definition(folder / "mdef")
        if (folder / "senmgau").exists():
            raise AdaptError(f"{folder}: a model with its own map of codebooks is not supported")
        self.features, self.widths = read_features(folder)
        means, self.variances = (arrays.read_gaussians(folder / n) for n in ("means", "variances"))
        shapes = [(*means[0].shape[:2], width) for width in self.widths]
        if not shapes == [x.shape for x in means] == [x.shape for x in self.variances]:
            raise AdaptError(
                f"{folder}: feat.params gives streams of {self.widths} values, and the means or "
                "the variances have others"
            )
        self.weights = self._read_weights((self.definition.state_count, len(means), shapes[0][1]))
        self.hmm = _hmm(self.definition, folder / "transition_matrices")
        definition = self.definition
        self.fillers = {
            n: NON_SPEECH[n != "SIL"]
            for n, f in zip(definition.phones, definition.fillers, strict=True)
            if f
        }
        self.model = SplitModel(self._mixtures(means), torch.from_numpy(self.hmm.silent))
        self.digest = digest_of(folder / name for name in (*_WRITTEN, *_COPIED[:3]))

    def own_lexicon(self) -> Lexicon | None:
        for place in (self.folder, self.folder.resolve().parent):
            if len(found := [*place.glob("*.dict"), *place.glob("*.dic")]) == 1:
                return read_lexicon(found[0])
        return None

    def usable(self, lexicon: Lexicon) -> Lexicon:
        """With the fillers of its `noisedict`, such as [NOISE]."""
        noises = (
            read_lexicon(path) if (path := self.folder / "noisedict").is_file() else Lexicon({})
        )
        fillers = {
            word: (Pronunciation((self.fillers[variants[0].phones[0]],)),)
            for word, variants in noises.pronunciations.items()
            if word not in (BEGIN, END) and variants[0].phones[0] in self.fillers
        }
        return Lexicon(fillers | dict(super().usable(lexicon).pronunciations))

    def adapted_files(
        self, mixtures: Mixtures, transform: Tensor | None, speaker: str
    ) -> dict[str, bytes]:
        """`mixture_weights` is always among them, since SphinxTrain cannot read a `sendump`."""
        assert transform is None
        old, new = self.model.mixtures, mixtures.gaussians
        floored, adapted = (self._streams(x.variances) for x in (old.gaussians, new))
        triples = zip(floored, adapted, self.variances, strict=True)
        # Scaling what was read gives back the same bytes where nothing has changed.
        weights = self.weights * (mixtures.weights / old.weights).view(self.weights.shape).numpy()
        files = {
            "mdef": self.definition.to_bytes(binary=self.definition.binary),
            "means": arrays.gaussians_bytes(self._streams(new.means)),
            "variances": arrays.gaussians_bytes(
                [np.where(a == b, read, b) for a, b, read in triples]
            ),
            "mixture_weights": arrays.cube_bytes(weights),
        }
        if (self.folder / "sendump").exists():
            files["sendump"] = arrays.sendump_bytes(weights)
        return copies(self.folder, _COPIED) | files

    def _read_weights(self, shape: tuple[int, int, int]) -> np.ndarray:
        """Where there are both files, the decoder uses `sendump` for shared codebooks."""
        exact, rounded = self.folder / "mixture_weights", self.folder / "sendump"
        if rounded.exists() and not (exact.exists() and len(self.variances[0]) == shape[0]):
            return arrays.read_sendump(rounded, shape)
        if (counts := arrays.read_cube(exact)).shape != shape or counts.min() < 0:
            raise AdaptError(f"{exact} does not hold {shape} weights, as mdef and the means need")
        return (counts / counts.sum(2, keepdims=True).clip(min=1e-30)).clip(min=_WEIGHT_FLOOR)

    def _mixtures(self, stream_means: list[np.ndarray]) -> Mixtures:
        states, streams, size = self.weights.shape
        shape = len(stream_means[0]), streams, size, sum(self.widths)
        means, variances = np.zeros(shape, "f4"), np.full(shape, IGNORED, "f4")
        for stream, span in enumerate(self._spans()):
            stored = self.variances[stream]
            means[:, stream, :, span] = stream_means[stream]
            variances[:, stream, :, span] = stored.clip(
                min=1e-4 + _VARIANCE_FLOOR * np.median(stored, (0, 1))
            )
        pool = DiagonalGaussians(*(torch.from_numpy(x).flatten(0, 2) for x in (means, variances)))
        members = self._codebooks(shape[0])[:, None] * streams * size + np.arange(streams * size)
        weights = torch.from_numpy(self.weights / self.weights.sum(2, keepdims=True)).flatten()
        offsets = size * torch.arange(states * streams + 1)
        return Mixtures(pool, offsets, torch.from_numpy(members).flatten(), weights)

    def _codebooks(self, count: int) -> np.ndarray:
        """(states,): each one's codebook."""
        definition, books = self.definition, np.zeros(self.definition.state_count, int)
        if count == len(books):
            return np.arange(count)
        if count == len(definition.phones):
            books[definition.states] = np.append(np.arange(count), definition.contexts[:, 1])[
                :, None
            ]
        elif count != 1:
            raise AdaptError(
                f"{self.folder}: {count} codebooks are not one for each state, each phone or all"
            )
        return books

    def _spans(self) -> list[slice]:
        stops = np.cumsum(self.widths)
        return list(map(slice, stops - self.widths, stops))

    def _streams(self, values: Tensor) -> list[np.ndarray]:
        books = values.view(-1, *self.weights.shape[1:], values.shape[1]).numpy()
        return [books[:, stream, :, span] for stream, span in enumerate(self._spans())]


def _hmm(definition: Definition, path: Path) -> Hmm:
    """Skips between states are left out: they matter little to an alignment."""
    positions, matrices = definition.states.shape[1], arrays.read_cube(path)
    if matrices.shape[1:] != (positions, positions + 1) or definition.transitions.max() >= len(
        matrices
    ):
        raise AdaptError(f"{path} does not fit the phones of mdef")
    if "SIL" not in definition.phones:
        raise AdaptError(f"{path.with_name('mdef')} has no phone SIL")
    loops = matrices.diagonal(0, 1, 2) / matrices.sum(2).clip(min=1e-30)
    stay = np.full(definition.state_count, 0.5)
    stay[definition.states] = loops[definition.transitions].clip(0.01, 0.99)
    fillers = [
        name for name, filler in zip(definition.phones, definition.fillers, strict=True) if filler
    ]
    phones = PhoneSet.of(set(definition.phones) - set(fillers))
    noise = next(
        (name for name in ("+SPN+", "SPN", "+GARBAGE+") if name in definition.phones), "SIL"
    )
    theirs = np.array([definition.phones.index(name) for name in ("SIL", noise, *phones.names[2:])])
    table = StateTable(definition.states.astype(np.uint16)[_units(definition, theirs)])
    noises = definition.states[: len(definition.phones)][definition.fillers].ravel().tolist()
    return Hmm(phones, Topology(positions, positions), table, stay, noise_states=tuple(noises))


def _units(definition: Definition, theirs: np.ndarray) -> np.ndarray:
    """By left phone, centre id and right phone. A missing triphone backs off as in the decoder."""
    count = len(definition.phones)
    listed = np.full((len(WORD_PLACES), count, count, count), -1, np.int32)
    listed[tuple(definition.contexts.T)] = count + np.arange(len(definition.contexts))
    neighbours = np.where(definition.fillers[theirs], theirs[0], theirs)
    listed = listed[np.ix_(np.arange(len(listed)), theirs, neighbours, neighbours)]
    units = np.empty((len(theirs), PLACES, len(theirs), len(theirs)), np.int32)
    for place, first in _PLACES.items():
        same = [listed[first], *listed]
        paused = [x[:, :1] if place in (FIRST, ALONE) else x for x in same]
        paused = [x[:, :, :1] if place in (LAST, ALONE) else x for x in paused]
        units[:, place] = theirs[:, None, None]
        for choice in reversed(same + paused):
            units[:, place] = np.where(choice >= 0, choice, units[:, place])
    units[: len(NON_SPEECH)] = theirs[: len(NON_SPEECH), None, None, None]
    return units.reshape(-1, len(theirs), len(theirs)).transpose(1, 0, 2)
