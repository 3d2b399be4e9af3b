"""What a list of entries such as "IT" and "Will" does to the ordinary words that they resemble.

    python -m benchmarks.networks.ordinary_words SPLIT SOURCE : 6 [OWN_CASE...]

Of a slice of the speakers, it takes so many utterances each. It counts the ordinary words that the
list changes there, and the entries that are written as listed when eSpeak says them in a sentence.
Each OWN_CASE is a reward in nats to try in place of the default.
"""

import re
import sys
from difflib import SequenceMatcher
from pathlib import Path

import adapt
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, audio_of
from benchmarks.networks.still_whisper import spoken

_ENTRIES = """IT US WHO Will .NET AM ME OR IN SO AS ON AT BE HE AN ALL ONE CAN OUR AND Go May Mark
Hope Rose Long Young Day White Black Word Office Time Life Home Well Little Good Just Now Make Said
Man Old New Next Light Face Hand"""
ENTRIES = _ENTRIES.split()
_PUNCTUATION = re.compile(r"^[\"']+|[.,;:!?\"']+$")
_VOICES = "en-us", "en-us+m3", "en-us+f3"
# What eSpeak is given, and the entry that it holds.
MEANT = {
    "Please call the I T department about the printer.": "IT",
    "She works in I T at the hospital.": "IT",
    "You should ask Will about the meeting.": "Will",
    "I had lunch with Will and his sister.": "Will",
    "They moved to the U S last year.": "US",
    "Send the report to Mark by Friday.": "Mark",
    "My friend Rose is coming to dinner.": "Rose",
    "I wrote the letter in Microsoft Word.": "Word",
}


def changed(plain: str, listed: str) -> tuple[int, int]:
    """How many words of the `plain` text resemble an entry, and how many of those are altered."""
    alike = {entry.strip(".").lower() for entry in ENTRIES}
    before, after = ([_PUNCTUATION.sub("", x) for x in text.split()] for text in (plain, listed))
    matcher = SequenceMatcher(None, [*map(str.lower, before)], [*map(str.lower, after)], False)
    pairs = {a + n: b + n for a, b, size in matcher.get_matching_blocks() for n in range(size)}
    places = [n for n, word in enumerate(before) if word.lower() in alike]
    return len(places), sum(n not in pairs or after[pairs[n]] != before[n] for n in places)


def main(split: str, source: str, chosen: str, count: str, *rewards: str) -> None:
    model, readers = adapt.load(source), readers_of(Path(split), chosen)
    audio = [(x, RATE) for reader in readers for x in audio_of(reader.scored[: int(count)])]
    audio += [(x, RATE) for voice in _VOICES for x in spoken([*MEANT], voice)]
    meant = [*MEANT.values()] * len(_VOICES)

    def written(texts: list[str]) -> str:
        pairs = zip(meant, texts[-len(meant) :], strict=True)
        right = sum(entry in [word.strip(".,") for word in text.split()] for entry, text in pairs)
        return f"{right} of {len(meant)} entries are written as listed"

    plain = [x.text for x in model.transcribe(audio, language="en")]
    print(f"no list: {written(plain)}", flush=True)
    family = type(model._network)
    for reward in map(float, rewards or [family.defaults.rewards.own_case]):
        tried = family.defaults.rewards._replace(own_case=reward)
        family.defaults = family.defaults._replace(rewards=tried)
        model = adapt.load(source)  # It keeps the lists that it has prepared.
        listed = [x.text for x in model.transcribe(audio, language="en", words=ENTRIES)]
        counts = list(map(changed, plain[: -len(meant)], listed))
        words, altered = (sum(column) for column in zip(*counts, strict=True))
        print(f"{reward} nats: {altered} of {words} words change; {written(listed)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
