"""Reading all of a corpus, to find everything that is wrong with it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adapt.data.corpus import Corpus
from adapt.data.flaws import flaws_of
from adapt.data.spelling import unknown_words
from adapt.data.utterance import Utterance, names_its_speaker
from adapt.errors import AdaptError, collecting, listing, recoverable, report
from adapt.features import Fbank
from adapt.kernels.core.threads import parallel_map
from adapt.search.lexicon import Lexicon
from adapt.search.ngram import END, UNKNOWN

_FRAMES_A_PHONE = 3
_MOST_WORDS = 200


class SplitSummary(NamedTuple):
    utterances: int
    speakers: int
    hours: float
    words: int
    unknown_words: int


@dataclass
class Findings:
    splits: dict[str, SplitSummary] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)  # They stop a run, or cost it utterances.
    notes: list[str] = field(default_factory=list)


class _Heard(NamedTuple):
    seconds: float = 0.0
    rate: int | None = None
    flaws: tuple[str, ...] = ()
    problem: str | None = None


def check_corpus(
    corpus: Corpus, splits: Sequence[str], extractor: Fbank, *, words: bool
) -> Findings:
    """Without `words`, the lexicon and the language model are left alone."""
    findings, lexicon = Findings(), None
    with collecting() as problems:
        if words:
            with recoverable():
                lexicon = corpus.lexicon
                _check_language_model(corpus, findings)
        for name in splits:
            with recoverable():
                utterances = corpus.utterances(name)
                if lexicon is not None:
                    utterances = corpus.spelling.transcripts(utterances)
                heard = parallel_map(lambda u: _listen(u, extractor), utterances)
                _check_split(
                    name, dict(zip(utterances, heard, strict=True)), lexicon, extractor, findings
                )
                if words and name == corpus.train_name:
                    _check_training(name, utterances, lexicon)
    findings.problems = list(dict.fromkeys(problems))  # Some files are read twice.
    return findings


def _check_language_model(corpus: Corpus, findings: Findings) -> None:
    model = corpus.language_model
    if not model.can_end:
        report(AdaptError(f"the language model has no {END}, so no sentence can end"))
    unspoken = sorted(word for word in model.words if word not in corpus.lexicon)
    if len(unspoken) == len(model.words):
        report(AdaptError("the lexicon and the language model have no word in common"))
    elif unspoken := [word for word in unspoken if word != UNKNOWN]:
        findings.notes.append(f"language model words not in the lexicon: {listing(unspoken)}")


def _listen(utterance: Utterance, extractor: Fbank) -> _Heard:
    try:
        if utterance.features:
            frames = utterance.features.load(extractor.dimension)
            heard = _Heard(len(frames) * extractor.shift_ms / 1000)
            too_short = len(frames) == 0
        else:
            samples, rate = utterance.load()
            heard = _Heard(len(samples) / rate, rate, flaws_of(utterance, samples, rate))
            too_short = 1000 * heard.seconds < extractor.window_ms
    except AdaptError as error:
        return _Heard(problem=str(error))
    return _Heard(problem="its audio is shorter than one frame") if too_short else heard


def _check_split(
    name: str,
    heard: dict[Utterance, _Heard],
    lexicon: Lexicon | None,
    extractor: Fbank,
    findings: Findings,
) -> None:
    for utterance, sound in heard.items():
        problem, frames = sound.problem, 1000 * sound.seconds / extractor.shift_ms
        if not problem and lexicon and frames < _FRAMES_A_PHONE * _least_phones(utterance, lexicon):
            problem = f"{sound.seconds:.2f} s are too short for its transcript"
        if problem:
            report(AdaptError(f"{name}: {utterance.id}: {problem}"))
    words = [word for utterance in heard for word in utterance.words or ()]
    rates = Counter(
        one.rate for one in heard.values() if one.rate not in (None, extractor.sample_rate)
    )
    flaws = sorted({flaw for one in heard.values() for flaw in one.flaws})
    notes = {
        "words not in the lexicon": unknown_words(list(heard), lexicon) if lexicon else [],
        "no transcript": [u.id for u in heard if u.words is None and lexicon],
        "an empty transcript, which means silence": [u.id for u in heard if u.words == ()],
        **{flaw: [u.id for u, one in heard.items() if flaw in one.flaws] for flaw in flaws},
        f"to be resampled to {extractor.sample_rate} Hz": [
            f"{n} at {r} Hz" for r, n in rates.items()
        ],
    }
    findings.notes += [
        f"{name}: {what}: {listing(items, _MOST_WORDS)}" for what, items in notes.items() if items
    ]
    named = {utterance.speaker for utterance in heard if names_its_speaker(utterance)}
    unnamed = {utterance.speaker for utterance in heard} - named
    if len(unnamed) > 1:
        findings.notes.append(
            f"{name}: {len(unnamed)} recordings name no speaker, and are counted as one person's, "
            "as enrolment takes them. Training and evaluation take each for another speaker's"
        )
    findings.splits[name] = SplitSummary(
        len(heard),
        len(named) + bool(unnamed),
        sum(one.seconds for one in heard.values()) / 3600,
        len(words),
        sum(word not in lexicon for word in words) if lexicon else 0,
    )


def _check_training(name: str, utterances: Sequence[Utterance], lexicon: Lexicon | None) -> None:
    if lexicon and not any(word in lexicon for u in utterances for word in u.words or ()):
        report(AdaptError(f"{name}: no transcript has a word of the lexicon, so nothing can train"))


def _least_phones(utterance: Utterance, lexicon: Lexicon) -> int:
    known = (lexicon.pronunciations[word] for word in utterance.words or () if word in lexicon)
    return sum(min(len(variant.phones) for variant in variants) for variants in known)
