"""An enrolment's test of itself: which speech is held back, and how it is then heard."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch

from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.enrol.lessons import Lesson
from adapt.neural.enrol.verdict import Evidence, Sentence, Verdict, verdict_of
from adapt.neural.hearing import Job
from adapt.neural.methods.interface import DIVERGED, NetworkState
from adapt.neural.stream import reader_of
from adapt.neural.transcription import guesses_of
from adapt.progress import advance
from adapt.scoring.error_rates import WordErrors
from adapt.scoring.normalisers import normaliser_for, normaliser_named
from adapt.settings import Decoding
from adapt.words import letters_of

MOST_TESTED_SECONDS = 600.0  # With more speech than this, one part of half as much is held back.
_HUGE_LOSS = 1e9  # in place of one that is not finite, which JSON cannot hold
_MOST_UNFAIR = 8  # clips of a test that can only show harm
_ENOUGH_TYPED = 6  # clips; with so many, a teacher's words are not tested against
_ENOUGH_RECORDINGS = 6  # With fewer, their pieces are the units of chance.
_DIVERGENCE_CLIPS = 5
_RISE = 1.2  # of a learnt clip's loss. Training should lower it, and one that diverged trebled it.


class Heard(NamedTuple):
    text: str
    loss: float


@dataclass(frozen=True)
class Trial:
    """Each of the `folds` is tested with a model that learnt from all the other lessons.

    Without folds, the `tested` lessons are heard with the final model, which has learnt them.
    """

    lessons: Sequence[Lesson]
    evidence: Evidence
    tested: list[int]
    folds: list[list[int]]

    @classmethod
    def of(cls, lessons: Sequence[Lesson], learnt: Collection[str], rate: int) -> Self:
        """`learnt` has the digests of recordings that the starting weights already know."""
        written = [n for n, lesson in enumerate(lessons) if lesson.clip.confidence is None]
        new = [n for n in written if lessons[n].digest not in learnt]
        typed = [n for n in new if not lessons[n].by_teacher]
        fair = typed if len(typed) >= _ENOUGH_TYPED else new
        if len(fair) > 1:
            folds = _folds(lessons, fair, rate)
            evidence: Evidence = "held back" if fair == typed else "teacher"
            return cls(lessons, evidence, sorted(n for fold in folds for n in fold), folds)
        if written:
            return cls(lessons, "trained on", (new or written)[:_MOST_UNFAIR], [])
        spoken = (n for n, lesson in enumerate(lessons) if lesson.clip.text)
        surest = sorted(spoken, key=lambda n: -(lessons[n].clip.confidence or 0))[:_MOST_UNFAIR]
        return cls(lessons, "guesses" if surest else "none", surest, [])

    @torch.no_grad()
    def hear(
        self,
        network: Network,
        speaker: Speaker,
        indices: Sequence[int],
        decoding: Decoding,
    ) -> dict[int, Heard]:
        """By the search that `Model.transcribe` uses."""
        clips, heard = [self.lessons[index].clip for index in indices], {}
        languages = [clip.language or network.language for clip in clips]
        jobs = (
            Job(reader_of(clip.samples, network.rate), code, speaker)
            for clip, code in zip(clips, languages, strict=True)
        )
        guesses = guesses_of(network, jobs, decoding)
        for index, clip, guess in zip(indices, clips, guesses, strict=True):
            heard[index] = Heard(guess.text, _loss_of(clip, network, speaker))
            advance(len(heard) / len(indices))
        return heard

    def shows_divergence(
        self, network: Network, state: NetworkState, before: dict[int, Heard]
    ) -> bool:
        """Whether a `state` that has learnt every lesson finds most of a few far less likely."""
        if not state.speaker.changes:
            return state.fallback == DIVERGED
        some = self.tested[:: math.ceil(len(self.tested) / _DIVERGENCE_CLIPS)]
        sound = sum(
            _loss_of(self.lessons[index].clip, network, state.speaker) <= _RISE * before[index].loss
            for index in some
        )
        return 2 * sound < len(some)

    def verdict(
        self, before: dict[int, Heard], after: dict[int, Heard], language: str | None
    ) -> Verdict:
        sentences = []
        lessons = [self.lessons[index] for index in self.tested]
        for index, lesson in zip(self.tested, lessons, strict=True):
            normalise = normaliser_named(normaliser_for(lesson.clip.language or language))
            said, old, new = lesson.clip.text, before[index], after[index]
            errors = [
                WordErrors.between(normalise([said]), normalise([x.text])) for x in (old, new)
            ]
            counts = errors[0].words, errors[0].errors, errors[1].errors
            losses = (round(min(_HUGE_LOSS, x.loss), 3) for x in (old, new))
            sentences.append(Sentence(lesson.recording, said, old.text, new.text, *counts, *losses))
        recordings = [lesson.digest for lesson in lessons]
        units = recordings if len(set(recordings)) >= _ENOUGH_RECORDINGS else self.tested
        return verdict_of(sentences, units, self.evidence)


@torch.no_grad()
def _loss_of(clip: Clip, network: Network, speaker: Speaker) -> float:
    language = clip.language or network.language
    speaker = network.speaker_in(speaker, clip.samples, language)
    view = network if language == network.language else network.view(language=language)
    return float(view.as_speaker(speaker).text_costs(clip.samples, [clip.text]))


def _folds(lessons: Sequence[Lesson], indices: Sequence[int], rate: int) -> list[list[int]]:
    """The earlier half and the later, since recordings that were made together sound alike.

    The pieces of a recording stay together where they can, and so do takes of one sentence.
    """

    def seconds(some: Sequence[int]) -> float:
        return sum(len(lessons[index].clip.samples) for index in some) / rate

    groups, homes = list[list[int]](), dict[str, list[int]]()
    for index in indices:
        keys = lessons[index].digest, letters_of(lessons[index].clip.text)
        if (home := next((homes[key] for key in keys if key in homes), None)) is None:
            groups.append(home := [])
        home.append(index)
        homes |= dict.fromkeys(keys, home)
    total = seconds(indices)
    wanted = min(total, MOST_TESTED_SECONDS) / 2

    def best_cut(parts: list[list[int]]) -> tuple[list[int], list[int]]:
        order, later, misses = [n for part in parts for n in part], 0.0, {}
        count = len(order)
        for part in reversed(parts[1:]):
            count, later = count - len(part), later + seconds(part)
            misses[count] = abs(later - wanted)
        cut = min(misses, key=misses.__getitem__, default=0)
        return order[:cut], order[cut:]

    earlier, later = best_cut(groups)
    if not earlier or abs(seconds(later) - wanted) > 0.7 * wanted:
        earlier, later = best_cut([[index] for index in indices])
    return [later] if total > MOST_TESTED_SECONDS else [earlier, later]
