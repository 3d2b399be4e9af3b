"""Whether a speaker's documents help on their transcribed speech, and with which weight."""

import math
from collections.abc import Iterable, Iterator, Sequence

from adapt.data.annotations import without_annotations
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.enrol.clips import Recording
from adapt.neural.enrol.long_transcripts import cut
from adapt.neural.enrol.verdict import WritingTest
from adapt.neural.hearing import Job
from adapt.neural.search.letters import plain_words
from adapt.neural.search.word_scorer import WordScorer
from adapt.neural.stream import reader_of
from adapt.neural.transcription import guesses_of
from adapt.neural.wording.preferences import Wording
from adapt.neural.wording.word_counts import Text
from adapt.neural.wording.writing import Writing
from adapt.scoring.error_rates import WordErrors
from adapt.scoring.normalisers import normaliser_for, normaliser_named
from adapt.settings import Decoding

TESTED_SECONDS = 300.0
_WEIGHTS = 1.0, 0.5
_QUOTED_WORDS = 6  # So many in a row that a paragraph shares with a transcript were read from it.


def writing_test(
    network: Network, recordings: Sequence[Recording], texts: Iterable[Text]
) -> WritingTest | None:
    """By the stock network, which has learnt none of this speech.

    Writing nearly always helps, so a weight is lowered only if the errors rise by more than chance.
    """
    if not (clips := list(_clips(network, recordings))):
        return None
    table, respell = Writing.of(_without_quotations(texts, clips))
    before = _errors(network, clips, Wording())
    for weight in _WEIGHTS:
        scorer = WordScorer(table, network.vocabulary, network.device, weight)
        after = _errors(network, clips, Wording((scorer,), (respell,)))
        rises = [new.errors - old.errors for old, new in zip(before, after, strict=True)]
        if sum(rises) <= max(1.0, math.hypot(*rises)):
            break
    else:
        weight = 0.0
    old, new = sum(before, WordErrors()), sum(after, WordErrors())
    return WritingTest(old.words, old.errors, new.errors, weight)


def _clips(network: Network, recordings: Sequence[Recording]) -> Iterator[Clip]:
    room = round(TESTED_SECONDS * network.rate)
    for recording in recordings:
        view = network.view(language=recording.language)
        text, samples = without_annotations(recording.text), recording.samples.to(view.device)
        for piece in cut(view, samples, text) if text else ():
            yield Clip(recording.samples[piece.span], piece.text, language=view.language)
            if (room := room - (piece.span.stop - piece.span.start)) <= 0:
                return


def _without_quotations(texts: Iterable[Text], clips: Sequence[Clip]) -> Iterator[Text]:
    """A speaker may have read their own documents aloud, which would flatter those."""

    def runs_of(text: str) -> Iterator[tuple[str, ...]]:
        words = plain_words(text)
        return zip(*(words[start:] for start in range(_QUOTED_WORDS)), strict=False)

    said = {run for clip in clips for run in runs_of(clip.text)}
    for paragraphs, language in texts:
        yield Text((x for x in paragraphs if said.isdisjoint(runs_of(x))), language)


def _errors(network: Network, clips: Sequence[Clip], wording: Wording) -> list[WordErrors]:
    jobs = (Job(reader_of(x.samples, network.rate), x.language, wording=wording) for x in clips)
    errors = []
    for clip, guess in zip(clips, guesses_of(network, jobs, Decoding()), strict=True):
        normalise = normaliser_named(normaliser_for(clip.language or guess.language))
        errors.append(WordErrors.between(normalise([clip.text]), normalise([guess.text])))
    return errors
