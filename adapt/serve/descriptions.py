"""A speaker's profile as the page shows it."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

from adapt.api.model import Model
from adapt.api.profile import Profile
from adapt.api.verdict import Sentence
from adapt.errors import AdaptError
from adapt.formats.word_lists import entry_of
from adapt.serve.speaker import Speaker
from adapt.words import letters_of, words_of


def described(speaker: Speaker, model: Model) -> dict[str, Any]:
    """What is wrong with one speaker's files is their `problem`, and nobody else's."""
    content: dict[str, Any] = {"id": speaker.id, "name": speaker.name, "problem": None}
    content |= {"is_linked": speaker.folder.path.is_symlink(), "words": [], "takes": []}
    content |= {"language": None, "verdict": None, "is_for_another_model": False}
    content |= {"documents": [], "corrections": []}
    try:
        profile = speaker.profile
        content |= {"words": [entry_of(line).as_line() for line in profile.words]}
        content |= {"takes": _takes(profile)}
        content["documents"] = [_fields(x, "id", "name", "words") for x in profile.documents]
        content["corrections"] = [_fields(x, "id", "heard", "said") for x in profile.corrections]
        if model.accepts(profile):
            shown = model._shown(profile)
            content |= {"language": shown.language, "verdict": _verdict(shown)}
        else:
            content |= {"is_for_another_model": True, "problem": _for_another_model(profile, model)}
        speaker.given_name()
    except AdaptError as error:
        content["problem"] = str(error)
    return content


def _fields(part: object, *names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names}


def _for_another_model(profile: Profile, model: Model) -> str:
    advice = (
        "Press Train to learn it for this model too, from the same recordings."
        if profile.keeps_speech
        else "It keeps no recordings, so record some and train."
    )
    return f"This speaker was trained for {profile.base}, and not for {model.name}. {advice}"


def _takes(profile: Profile) -> list[dict[str, Any]]:
    return [
        {"id": take.id, "name": take.name, "text": take.text, "seconds": round(take.seconds, 2)}
        for take in profile.kept_recordings
    ]


def _verdict(profile: Profile) -> dict[str, Any] | None:
    verdict, fallback = profile.verdict, profile.fallback
    if verdict.evidence == "none" and not (profile.recordings or fallback):
        return None
    return {
        "outcome": verdict.outcome,
        "text": str(verdict),
        "headline": verdict.headline,
        "reason": verdict.reason,
        "next_step": verdict.next_step,
        "is_used": not (fallback or "").startswith("not adapted"),
        "words": verdict.words,
        "errors_before": verdict.errors_before,
        "errors_after": verdict.errors_after,
        "is_measured": verdict.evidence in ("held back", "teacher"),
        "notes": [*profile.notes, *map(str, filter(None, [fallback, verdict.writing]))],
        "proposed_words": profile.proposed_words,
        "sentences": [_compared(sentence) for sentence in verdict.sentences if sentence.said],
    }


def _compared(sentence: Sentence) -> dict[str, Any]:
    said = words_of(sentence.said)
    marked = {key: _marked(said, words_of(getattr(sentence, key))) for key in ("before", "after")}
    return {"recording": sentence.recording, "said": sentence.said, **marked}


def _marked(said: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Stretches of what was heard, each with whether it is right or wrong, or what is missing."""
    keys = [list(map(letters_of, words)) for words in (said, heard)]
    kinds = {"equal": "right", "replace": "wrong", "insert": "wrong"}
    return [
        (kinds[kind], "".join(heard[c:d])) if kind in kinds else ("missing", "".join(said[a:b]))
        for kind, a, b, c, d in SequenceMatcher(None, keys[0], keys[1], False).get_opcodes()
    ]
