"""The language of each of a speaker's recordings."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from statistics import mean

from adapt.errors import AdaptError, listing
from adapt.neural.core.network import Network
from adapt.neural.enrol.clips import Recording
from adapt.progress import advance
from adapt.words import words_of

log = logging.getLogger(__name__)
_LEAST_WORDS = 3  # A shorter transcript could be in any language.
_SURE_SOUND = 0.97  # the probability with which a recording's sound alone decides
_ODDS_TO_LEAVE = 2.0  # their mean log, by which the sound of several displaces a known language


def by_language(
    network: Network, recordings: Sequence[Recording], known: str | None = None
) -> dict[str | None, list[Recording]]:
    """The language of most of the speech comes first. The speaker's earlier speech was in `known`.

    An accent can sound like another language, so a recording leaves the others only if its
    transcript agrees or, without one, if its sound leaves no doubt.
    """
    chances, sounds = dict[str, dict[str, float]](), dict[str | None, list[Recording]]()
    for recording in recordings:
        advance()
        chances[recording.id] = found = network.language_chances(recording.samples)
        sounds.setdefault(max(found, key=found.__getitem__, default=None), []).append(recording)

    def has_telling_words(recording: Recording) -> bool:
        is_short = len(recording.samples) <= network.longest * network.rate
        return is_short and len(words_of(recording.text)) >= _LEAST_WORDS

    largest = max(sounds.values(), key=_samples_in)
    usual = network.detect_language([x.samples for x in largest], [x.text for x in largest])
    if usual and known and not any(map(has_telling_words, largest)):
        pairs = ((chances[x.id][usual], chances[x.id][known]) for x in largest)
        odds = mean(math.log((ours + 1e-9) / (theirs + 1e-9)) for ours, theirs in pairs)
        usual = usual if odds > _ODDS_TO_LEAVE else known
    codes = {}
    for sound, recording in ((code, x) for code, some in sounds.items() for x in some):
        if sound not in (None, usual) and has_telling_words(recording):
            codes[recording.id] = network.detect_language([recording.samples], [recording.text])
        elif sound not in (None, usual) and max(chances[recording.id].values()) >= _SURE_SOUND:
            codes[recording.id] = sound
    groups: dict[str | None, list[Recording]] = {}
    for recording in recordings:
        groups.setdefault(codes.get(recording.id, usual), []).append(recording)
    groups = dict(sorted(groups.items(), key=lambda pair: -_samples_in(pair[1])))
    if usual is not None:
        named = listing(list(map(str, groups)))
        log.info("The language seems to be %s; language=CODE would name another", named)
    return groups


def code_in(network: Network, language: str | None) -> str | None:
    """None also for a language that only another model knows."""
    with suppress(AdaptError):
        return language and network.language_code(language)
    return None


def _samples_in(recordings: Sequence[Recording]) -> int:
    return sum(len(recording.samples) for recording in recordings)
