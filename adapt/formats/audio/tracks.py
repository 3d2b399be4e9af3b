"""Which of a film's sound tracks is heard, where they are in different languages."""

from collections.abc import Sequence
from typing import NamedTuple

from adapt.errors import listing
from adapt.words import primary_language


class Track(NamedTuple):
    stream: int
    channels: int
    language: str | None = None  # its tag, such as "ger"
    is_default: bool = False


class Choice(NamedTuple):
    channels: list[int]  # counted through all tracks
    notice: str


def chosen_track(tracks: Sequence[Track], language: str | None) -> Choice | None:
    """That of the `language`, or else the default one. None if all are to be heard.

    Tracks that do not differ in their language may be the sides of a call.
    """
    tags = [
        track.language if track.language not in ("und", "mul", "zxx") else None for track in tracks
    ]
    if len({primary_language(tag) for tag in tags if tag}) < 2:
        return None
    wanted = [
        n
        for n, tag in enumerate(tags)
        if tag and language and primary_language(tag) == primary_language(language)
    ]
    index = max(wanted or range(len(tracks)), key=lambda n: tracks[n].is_default)
    first = sum(track.channels for track in tracks[:index])
    names = [tag or "no tag" for tag in tags]
    notice = (
        f"has tracks in several languages ({listing(names)}), and only track {index + 1} "
        f"({names[index]}) is heard. Name a language to choose another"
    )
    return Choice(list(range(first, first + tracks[index].channels)), notice)
