"""Building a large graph and decoding with it. Kaldi gets our model, and builds its own graph."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from adapt.cli.gmm_models import build_experiment, build_search
from adapt.formats.array_writers import kaldi_writer
from adapt.formats.kaldi.models import read_transitions
from adapt.formats.kaldi.stream import open_object
from adapt.formats.kaldi.writing import mixtures_bytes
from adapt.formats.text import read_table
from adapt.hmm.phones import ALONE, FIRST, INSIDE, LAST, NON_SPEECH, PLACES
from adapt.hmm.structure import Hmm
from adapt.hmm.tree import POSITION, StateTree, leaf
from adapt.recipes.gmm.system import System
from adapt.scoring.error_rates import score
from adapt.search import LatticeDecoder
from adapt.search.decoding_graph import build_decoding_graph
from adapt.search.ngram import UNKNOWN
from adapt.search.rescoring import Rescorer
from benchmarks.corpus_files import write_arpa, write_lines
from benchmarks.measure import timed
from benchmarks.runs import config_of
from benchmarks.speed.kaldi import Kaldi
from benchmarks.speed.workload import Row

_DECODED = 100  # utterances, spread evenly over the test
_PLACES = {"": ALONE, "S": ALONE, "B": FIRST, "I": INSIDE, "E": LAST}
# Neither side may recognise the unknown word.
_LANG = f"""
rm -rf lang dict/lexicon.txt dict/scratch graph
utils/prepare_lang.sh dict '<OOV>' dict/scratch lang
arpa2fst --disambig-symbol='#0' --read-symbol-table=lang/words.txt pruned.arpa lang/G.fst
(cat lang/words.txt; echo "{UNKNOWN} $(wc -l < lang/words.txt)") > words.txt
number() {{ awk -v word="$1" '$1 == word {{print $2}}' words.txt; }}
utils/map_arpa_lm.pl words.txt < whole.arpa > numbered.arpa
arpa-to-const-arpa --bos-symbol=$(number '<s>') --eos-symbol=$(number '</s>') \
    --unk-symbol=$(number '{UNKNOWN}') numbered.arpa G.carpa
"""
_INPUTS = "final.mdl graph/HCLG.fst ark:frames.ark"
_WORDS = "ark,t:- | utils/int2sym.pl -f 2- words.txt > out.txt"
_RESCORE = """
lattice-lmrescore --lm-scale=-1 ark:- 'fstproject --project_type=output lang/G.fst |' ark:- |
lattice-lmrescore-const-arpa ark:- G.carpa ark:- |
"""


def large_vocabulary(folder: Path, recipes: Path, overrides: Sequence[str]) -> Iterator[Row]:
    """`overrides` name a trained run with private mixtures, and a language model to prune."""
    logging.getLogger("adapt").setLevel(logging.ERROR)
    config = config_of(*overrides, "trainer.accelerator=cpu")
    experiment, search, kaldi = build_experiment(config), build_search(config), Kaldi(folder)
    system, corpus, decoder = experiment.load_trained(), experiment.corpus, search.decoder
    in_graph, whole = experiment.graph_language_model, experiment.language_model
    test = corpus.spelling.transcripts(corpus.test)
    chosen = {u.id: u for u in test[:: max(1, len(test) // _DECODED)][:_DECODED]}
    stage, frames = experiment.extraction.stage_id(test), dict[str, Tensor]()
    features = experiment.extraction.features(stage, test, experiment.run, experiment.passes)
    for batch in features.with_frames().batches:
        pairs = zip(
            batch.utterances,
            batch.split(system.projection(batch.frames, batch.lengths)),
            strict=True,
        )
        frames |= {utterance.id: rows for utterance, rows in pairs if utterance.id in chosen}

    kaldi.link(recipes)
    with kaldi_writer(folder / "frames") as write:
        for key, rows in frames.items():
            write(key, rows)
    write_arpa(folder / "pruned.arpa", in_graph)
    write_arpa(folder / "whole.arpa", whole)
    _write_dictionary(folder / "dict", system)
    kaldi.run("lang", _LANG)
    _write_model(kaldi, system)

    torch.set_num_threads(1)
    seconds, built = timed(lambda: build_decoding_graph(system.hmm, system.lexicon, in_graph))
    row, graph = Row("Building the graph", seconds), built.graph
    seconds = kaldi.seconds("graph", "utils/mkgraph.sh lang . graph")
    kaldi.run("size", "fstinfo graph/HCLG.fst")
    (arcs,) = re.findall(r"# of arcs +(\d+)", (folder / "kaldi-size.log").read_text())
    row.add("Kaldi", seconds, "our arcs over theirs", len(graph.arcs) / int(arcs), 1.5)
    yield row

    lattice_decoder = LatticeDecoder(decoder, search.rescoring_beam or 6)
    rescorer, first_states = Rescorer(in_graph, whole, built.words), system.hmm.first_states

    def best_path(rows: Tensor) -> np.ndarray:
        return decoder(graph, system.model(rows)).words

    def rescored(rows: Tensor) -> np.ndarray:
        lattice = lattice_decoder(graph, scores := system.model(rows), first_states)
        return rescorer(lattice, scores.numpy(), decoder.lm_weight)[0] if lattice else np.empty(0)

    scale = f"--acoustic-scale={1 / decoder.lm_weight}"
    beams = f"--beam={decoder.beam} --max-active={decoder.max_active} {scale} --allow-partial"
    lattices = f"gmm-latgen-faster {beams} --lattice-beam={lattice_decoder.beam} {_INPUTS} ark:- |"
    for job, recognise, script in (
        ("Best-path decoding", best_path, f"gmm-decode-faster {beams} {_INPUTS}"),
        ("Lattices, rescored", rescored, f"{lattices}{_RESCORE}lattice-best-path {scale} ark:-"),
    ):
        recognise(min(frames.values(), key=len))  # It compiles.
        seconds, found = timed(lambda f=recognise: {key: f(x) for key, x in frames.items()})  # type: ignore[misc]
        row, seconds = Row(job, seconds), kaldi.seconds("decode", f"{script} {_WORDS}")
        heard = (
            {key: [built.words[word] for word in words] for key, words in found.items()},
            {key: line.fields[1:] for key, line in read_table(folder / "out.txt").items()},
        )
        ours, theirs = (score(list(chosen.values()), words)["wer"] for words in heard)
        what = f"WER {ours:.2f} against {theirs:.2f}; ours is higher by"
        row.add("Kaldi", seconds, what, max(0, ours - theirs), 0.5)
        yield row


def _write_dictionary(folder: Path, system: System) -> None:
    entries = system.lexicon.pronunciations.items()
    lines = (
        f"{w} {v.probability} {' '.join(v.phones)}" for w, variants in entries for v in variants
    )
    write_lines(folder / "lexiconp.txt", [f"<OOV> 1.0 {NON_SPEECH[1]}", *lines])
    write_lines(folder / "nonsilence_phones.txt", system.hmm.phones.names[len(NON_SPEECH) :])
    write_lines(folder / "silence_phones.txt", NON_SPEECH)
    write_lines(folder / "optional_silence.txt", NON_SPEECH[:1])


def _write_model(kaldi: Kaldi, system: System) -> None:
    """`tree` and `final.mdl`, for the phones and the topology in `lang`."""
    folder, hmm = kaldi.folder, system.hmm
    ids = {0: hmm.edge}
    for name, line in read_table(folder / "lang" / "phones.txt").items():
        phone, _, place = name.partition("_")
        if phone in hmm.phones.names:
            ids[int(line.rest)] = PLACES * hmm.phones.names.index(phone) + _PLACES[place]
    write_lines(folder / "tree", [_tree_text(hmm, ids)])
    kaldi.run("model", "gmm-init-model-flat --binary=false tree lang/topo flat.mdl")
    arcs = read_transitions(open_object(folder / "flat.mdl"))
    loops, stay = (arcs.positions == arcs.targets)[1:], hmm.stay[arcs.states[1:]]
    _, triples = np.unique(np.stack(arcs[:3], 1)[1:], axis=0, return_inverse=True)
    chances = np.where(loops, stay, (1 - stay) / np.bincount(triples, ~loops)[triples])
    head = (folder / "flat.mdl").read_text().partition("<LogProbs>")[0]
    head += f"<LogProbs> [ 0 {' '.join(map(str, np.log(chances)))} ]\n"
    head += "</LogProbs> </TransitionModel> "
    mixtures = mixtures_bytes(system.model.mixtures, binary=False)
    (folder / "text.mdl").write_bytes(head.encode() + mixtures)
    kaldi.run("model", "gmm-copy text.mdl final.mdl")


def _tree_text(hmm: Hmm, ids: dict[int, int]) -> str:
    """`ids` has our id for each of Kaldi's phones."""
    tree = hmm.tree
    assert isinstance(tree, StateTree)

    def text(node: int) -> str:
        if node < 0:
            return f"CE {leaf(node)}"
        key, values = int(tree.keys[node]), np.flatnonzero(tree.answers[node]).tolist()
        if key != POSITION:
            values = sorted(theirs for theirs, ours in ids.items() if ours in values)
        no, yes = map(text, tree.children[node].tolist())
        return (
            f"SE {-1 if key == POSITION else key} [ {' '.join(map(str, values))} ] {{ {yes} {no} }}"
        )

    return f"ContextDependency 3 1 ToPdf {text(tree.root)} EndContextDependency"
