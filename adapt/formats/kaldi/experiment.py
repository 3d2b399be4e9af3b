"""A Kaldi experiment's folder, as it stands."""

import logging
import re
from pathlib import Path

import numpy as np
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.formats.files import digest_of
from adapt.formats.foreign_model import copies
from adapt.formats.kaldi.features import OPTION_FILES, looks_like_plp, read_features
from adapt.formats.kaldi.gmm_folder import GmmFolder
from adapt.formats.kaldi.graphs import read_graph
from adapt.formats.kaldi.phones import read_symbols, without_place
from adapt.formats.kaldi.provenance import first_file, first_pass_model, recipe_used_plp
from adapt.formats.lexicon import read_lexicon
from adapt.formats.text import read_lines
from adapt.gmm import Mixtures
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.graph import NO_WORD
from adapt.search.lexicon import Lexicon, Pronunciation

log = logging.getLogger(__name__)
_COPIED = "tree", "final.mat", *OPTION_FILES
_NOT_A_WORD = re.compile(r"<.*>|\[.*\]|!SIL", re.IGNORECASE)


class KaldiExperiment(GmmFolder):
    """The `graph` folder and the `mfcc` config are looked for where Kaldi's recipes put them."""

    def __init__(self, folder: Path, graph: Path | None = None, mfcc: Path | None = None) -> None:
        if (folder / "final.fmpe").exists():
            raise AdaptError(
                f"{folder} has final.fmpe: features from fMPE or fMMI are not supported. Use the "
                "model that it was trained from"
            )
        super().__init__(folder, twin := first_pass_model(folder))
        above = folder.resolve().parents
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
        self.conf = mfcc or first_file(
            [folder, *(place / "conf" for place in above[:3])], "mfcc.conf"
        )
        self.features = read_features(folder, self.conf, self.mixtures[0])
        if self._is_plp(mfcc):
            self.refusal = (
                f"the model in {folder} takes PLP features, which are not made from audio here: "
                "name a data folder that has Kaldi's feats.scp and no wav.scp"
            )

        self.symbols = first_file([folder, *self.langs], "phones.txt") or folder / "phones.txt"
        listed = first_file(self.langs, "phones/silence.csl", "silence.csl")
        silence = {
            int(n)
            for line in (read_lines(listed) if listed else ())
            for n in re.findall(r"\d{1,8}", line.text)
        }
        self._read_hmm(read_symbols(self.symbols), silence)
        files = [folder / "final.mdl", twin, *(folder / name for name in _COPIED)]
        self.digest = digest_of(filter(None, [*files, self.symbols, self.conf]))

    def own_lexicon(self) -> Lexicon | None:
        if path := first_file([self.folder, *self.langs], "phones/align_lexicon.txt"):
            rows = (line.fields for line in read_lines(path) if line.fields[2:])
            return Lexicon.of((r[0], Pronunciation(tuple(map(without_place, r[2:])))) for r in rows)
        path = first_file([self.folder, *self.langs], "lexicon.txt")
        return read_lexicon(path) if path else None

    def own_graph(self) -> tuple[str, DecodingGraph] | None:
        """Symbols such as <UNK> and [NOISE] are searched, and left out of what is recognised."""
        if len(self.graphs) > 1:
            raise AdaptError(f"set `graph` to one of {listing(list(map(str, self.graphs)))}")
        if not self.graphs:
            return None
        files = [self.graphs[0] / name for name in ("HCLG.fst", "words.txt")]
        graph = read_graph(files[0], self.kaldi)
        names = {n - 1: w for w, n in read_symbols(files[1]).items()}
        spoken = sorted(set(graph.arcs["word"].tolist()) - {NO_WORD})
        if not names.keys() >= set(spoken):
            raise AdaptError(f"{files[1]} lacks words of {files[0]}")
        unspoken = [n for n in spoken if _NOT_A_WORD.fullmatch(names[n])]
        graph.arcs["word"][np.isin(graph.arcs["word"], unspoken)] = NO_WORD
        words = tuple(names.get(n, "") for n in range(max(spoken, default=-1) + 1))
        log.info("Searching %s", files[0])
        return digest_of(files), DecodingGraph(graph, words)

    def adapted_files(
        self, mixtures: Mixtures, transform: Tensor | None, speaker: str
    ) -> dict[str, bytes]:
        files = copies(self.folder, _COPIED)
        files["phones.txt"] = self.symbols.read_bytes()
        if self.conf:
            files["mfcc.conf"] = self.conf.read_bytes()
        if transform is not None:
            context = self.features.context
            files.pop("delta_opts", None)
            files["splice_opts"] = f"--left-context={context} --right-context={context}\n".encode()
        return files | self._model_files(mixtures, transform, speaker, "final.mat")

    def _is_plp(self, named: Path | None) -> bool:
        """No file of the model says so. Where its scale cannot tell, the recipe around it does."""
        if named and "plp" in named.name.lower():
            return True
        by_scale = looks_like_plp(self.features, self.mixtures[0])
        return not named and recipe_used_plp(self.folder) if by_scale is None else by_scale
