"""The language of each of a speaker's recordings."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from adapt.api.clips import Recording
from adapt.errors import AdaptError, listing
from adapt.neural.core.network import Network
from adapt.progress import advance
from adapt.words import words_of

log = logging.getLogger(__name__)
_LEAST_WORDS = 3  # A shorter transcript could be in any language.


def by_language(
    network: Network, recordings: Sequence[Recording]
) -> dict[str | None, list[Recording]]:
    """The language of most of the speech comes first.

    An accent can sound like another language, so a recording leaves the others only if its
    transcript agrees. One without a transcript is taken to be in the first.
    """
    sounds: dict[str | None, list[Recording]] = {}
    for own in recordings:
        advance()
        sounds.setdefault(network.likeliest_language(own.samples), []).append(own)
    largest = max(sounds.values(), key=_samples_in)
    usual = network.detect_language([x.samples for x in largest], [x.text for x in largest])
    others = (own for code, some in sounds.items() if code != usual for own in some)
    codes = {
        own.id: network.detect_language([own.samples], [own.text])
        for own in others
        if len(words_of(own.text)) >= _LEAST_WORDS
        and len(own.samples) <= network.longest * network.rate
    }
    groups: dict[str | None, list[Recording]] = {}
    for own in recordings:
        groups.setdefault(codes.get(own.id, usual), []).append(own)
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
    return sum(len(own.samples) for own in recordings)
