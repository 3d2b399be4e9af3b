"""Writing a corpus's alignment: words and phones as CTM, and Kaldi's transition ids."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from adapt.data.batching import SpeechBatch, by_speaker
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, warn_of_failures
from adapt.formats.files import atomic_file
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.transcripts import Span
from adapt.hmm.phones import PLACES
from adapt.hmm.tree import CENTRE
from adapt.kernels.core.threads import parallel_map
from adapt.misfits import MISFIT, Fit, misfits
from adapt.recipes.engine import processes
from adapt.recipes.engine.passes import Passes
from adapt.recipes.foreign.speech import features_for
from adapt.recipes.foreign.textgrids import TextGrids
from adapt.recipes.gmm.aligned_batch import aligned_contexts
from adapt.recipes.gmm.system import System
from adapt.recipes.gmm.transcript_fit import transcript_fit
from adapt.recipes.recognition.recogniser import Recogniser
from adapt.search.batch_alignment import UNALIGNED
from adapt.search.segments import phone_spans, word_spans


def write_alignments(
    source: ForeignModel,
    system: System,
    utterances: Sequence[Utterance],
    out: Path,
    passes: Passes,
    *,
    textgrids: bool,
    verify: bool,
) -> int:
    """Returns how many utterances were aligned. Their ids order every file, as Kaldi expects."""
    grids = TextGrids(utterances, out) if textgrids else None
    features = features_for(source, utterances, passes)
    if verify:
        found = passes.map("check", partial(_misfits, source, system), features.batches, system)
        warn_of_failures("In doubt", {name: MISFIT for names in found for name in names})
    align = partial(aligned_contexts, system=system)
    contexts = passes.keep("alignment", align, features.batches, system)
    places: dict[int, tuple[int, ...]] = {}
    for number, group in enumerate(features.groups):
        edges = np.cumsum([0, *(features.lengths[index] for index in group)])
        places |= {index: (number, *edges[n : n + 2]) for n, index in enumerate(group)}
    failures, extractor = {}, source.features.extractor
    seconds, done = extractor.shift / extractor.sample_rate, 0
    if processes.rank():
        return done
    with ExitStack() as files:
        words, phones = (
            files.enter_context(atomic_file(out / f"{n}.ctm")) for n in ("words", "phones")
        )
        write = files.enter_context(source.alignment_writer(out))
        for index, (number, start, stop) in sorted(places.items()):
            utterance, aligned = utterances[index], contexts[number][start:stop].numpy()
            if not len(aligned):
                continue
            if utterance.words is None or aligned[0, 0] == UNALIGNED:
                failures[utterance.id] = "it has no transcript, or is too short for it"
                continue
            names = system.hmm.phones.names
            spans = [(names[aligned[a, CENTRE] // PLACES], a, b) for a, b in phone_spans(aligned)]
            phones.writelines(_ctm(utterance.id, spans, seconds))
            said = word_spans(aligned, utterance.words, system.lexicon)
            words.writelines(_ctm(utterance.id, said, seconds))
            if grids:
                grids.add(
                    utterance,
                    *(
                        [Span(a * seconds, b * seconds, x) for x, a, b in tier]
                        for tier in (said, spans)
                    ),
                )
            write(utterance.id, aligned)
            done += 1
        warn_of_failures("Left out", failures)
        if not done:
            raise AdaptError("no utterance could be aligned")
    if grids:
        grids.write()
    return done


def _misfits(source: ForeignModel, system: System, batch: SpeechBatch) -> list[str]:
    utterances, frames = batch.utterances, batch.split(batch.frames)

    def fit(index: int) -> Fit | None:
        words = utterances[index].words or ()
        return transcript_fit(system, source.features.extractor, frames[index], words)

    fits = parallel_map(fit, range(len(utterances)))
    speakers = (
        {utterances[index].id: found for index in indices if (found := fits[index]) is not None}
        for indices in by_speaker(utterances).values()
    )
    return [name for speaker in speakers for name in misfits(speaker, Recogniser.fit_scale)]


def _ctm(name: str, spans: Sequence[tuple[str, int, int]], seconds: float) -> Iterator[bytes]:
    for label, start, stop in spans:
        yield f"{name} 1 {start * seconds:.3f} {(stop - start) * seconds:.3f} {label}\n".encode()
