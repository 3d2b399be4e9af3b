"""A Kaldi experiment's folder, as it stands."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.formats.files import digest_of
from adapt.formats.foreign_model import ForeignModel, copies
from adapt.formats.kaldi import models as kaldi_models
from adapt.formats.kaldi.features import OPTION_FILES, read_features
from adapt.formats.kaldi.graphs import read_graph
from adapt.formats.kaldi.phones import KaldiPhones, read_symbols, without_place
from adapt.formats.kaldi.stream import open_object
from adapt.formats.kaldi.writing import kaldi_writer, mixtures_bytes, object_bytes
from adapt.formats.lexicon import read_lexicon
from adapt.formats.text import read_lines
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm import AcousticModel
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.graph import NO_WORD
from adapt.search.lexicon import Lexicon, Pronunciation

log = logging.getLogger(__name__)
_COPIED = "tree", "final.mat", *OPTION_FILES
_NOT_A_WORD = re.compile(r"<.*>|\[.*\]|!SIL", re.IGNORECASE)


class KaldiExperiment(ForeignModel):
    """The `graph` folder and the `mfcc` config are looked for where Kaldi's recipes put them."""

    toolkit = "kaldi"

    def __init__(self, folder: Path, graph: Path | None = None, mfcc: Path | None = None) -> None:
        self.folder, stream, above = (
            folder,
            open_object(folder / "final.mdl"),
            folder.resolve().parents,
        )
        transitions = kaldi_models.read_transitions(stream)
        self.binary, self.head = stream.binary, stream.consumed()
        mixtures = [kaldi_models.read_mixtures(stream)]
        if (twin := folder / "final.alimdl").exists():
            mixtures.insert(0, kaldi_models.read_model(twin).mixtures)
            if len({(own.gaussians.dimension, *own.offsets.tolist()) for own in mixtures}) > 1:
                raise AdaptError(f"{twin} does not have the Gaussians of final.mdl")
        self.kaldi = kaldi_models.model_of(transitions, mixtures[0])
        for name, given in (("graph", graph), ("mfcc", mfcc)):
            if given is not None and not given.exists():
                raise AdaptError(f"{name}: {given} does not exist")
        graphs = sorted(path.parent for path in folder.glob("graph*/HCLG.fst"))
        self.graphs = (
            [graph]
            if graph
            else graphs or [path.parent for path in folder.glob("../graph/HCLG.fst")]
        )
        self.langs = [
            *self.graphs,
            *(place / name for place in above[:2] for name in ("lang", "data/lang")),
        ]
        self.conf = mfcc or _first([folder, *(place / "conf" for place in above[:3])], "mfcc.conf")
        self.features = read_features(folder, self.conf, mixtures[0].gaussians.dimension)

        self.symbols = _first([folder, *self.langs], "phones.txt") or folder / "phones.txt"
        listed = _first(self.langs, "phones/silence.csl", "silence.csl")
        silence = {
            int(n)
            for line in (read_lines(listed) if listed else ())
            for n in re.findall(r"\d{1,8}", line.text)
        }
        symbols, tree = read_symbols(self.symbols), kaldi_models.read_tree(folder / "tree")
        try:
            self.phones = KaldiPhones(symbols, silence, transitions)
            self.hmm, self.fillers = (
                self.phones.hmm(tree, mixtures[0].state_count),
                self.phones.fillers,
            )
        except AdaptError as error:
            raise AdaptError(f"{folder}: {error}") from None
        self.model = AcousticModel(mixtures[0], torch.from_numpy(self.hmm.silent), *mixtures[1:])
        files = [folder / name for name in ("final.mdl", "final.alimdl", *_COPIED)]
        self.digest = digest_of(filter(None, [*files, self.symbols, self.conf]))

    def own_lexicon(self) -> Lexicon | None:
        if path := _first([self.folder, *self.langs], "phones/align_lexicon.txt"):
            rows = (line.fields for line in read_lines(path) if line.fields[2:])
            return Lexicon.of((r[0], Pronunciation(tuple(map(without_place, r[2:])))) for r in rows)
        path = _first([self.folder, *self.langs], "lexicon.txt")
        return read_lexicon(path) if path else None

    def own_graph(self) -> tuple[str, DecodingGraph] | None:
        """Symbols such as <UNK> and [NOISE] are searched, and left out of what is recognised."""
        if len(self.graphs) > 1:
            raise AdaptError(f"set `graph` to one of {listing(list(map(str, self.graphs)))}")
        if not self.graphs:
            return None
        files = [self.graphs[0] / name for name in ("HCLG.fst", "words.txt")]
        graph, names = (
            read_graph(files[0], self.kaldi),
            {n - 1: w for w, n in read_symbols(files[1]).items()},
        )
        spoken = sorted(set(graph.arcs["word"].tolist()) - {NO_WORD})
        if not names.keys() >= set(spoken):
            raise AdaptError(f"{files[1]} lacks words of {files[0]}")
        unspoken = [n for n in spoken if _NOT_A_WORD.fullmatch(names[n])]
        graph.arcs["word"][np.isin(graph.arcs["word"], unspoken)] = NO_WORD
        words = tuple(names.get(n, "") for n in range(max(spoken, default=-1) + 1))
        log.info("Searching %s", files[0])
        return digest_of(files), DecodingGraph(graph, words)

    @contextmanager
    def alignment_writer(self, out: Path) -> Iterator[Callable[[str, np.ndarray], None]]:
        with kaldi_writer(out / "ali") as write:
            yield lambda name, contexts: write(
                name, torch.from_numpy(self.phones.transition_ids(contexts, self.hmm))
            )

    def adapted_files(
        self, mixtures: Mixtures, transform: Tensor | None, speaker: str
    ) -> dict[str, bytes]:
        """A transform goes into `final.mat` and the means, so that one plain pass decodes.

        `trans.ark` has it alone, for the original model and features.
        """
        files = copies(self.folder, _COPIED)
        files["phones.txt"] = self.symbols.read_bytes()
        if self.conf:
            files["mfcc.conf"] = self.conf.read_bytes()
        if transform is not None:
            pool, (*_, matrix, context) = mixtures.gaussians, self.features
            moved = DiagonalGaussians(pool.means - transform[:, -1], pool.variances)
            mixtures = mixtures.with_parameters(moved, mixtures.weights)
            files.pop("delta_opts", None)
            files["final.mat"] = object_bytes(transform[:, :-1] @ matrix)
            files["splice_opts"] = f"--left-context={context} --right-context={context}\n".encode()
            files["trans.ark"] = f"{speaker} ".encode() + object_bytes(transform)
        return files | {"final.mdl": self.head + mixtures_bytes(mixtures, binary=self.binary)}


def _first(places: Iterable[Path], *names: str) -> Path | None:
    return next(
        (place / name for place in places for name in names if (place / name).is_file()), None
    )
