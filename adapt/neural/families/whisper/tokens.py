"""Whisper's special tokens, and the sequences that it is trained to write."""

from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

from adapt.errors import AdaptError
from adapt.neural.core.network import Lead
from adapt.neural.search.vocabulary import Vocabulary
from adapt.words import is_unspaced

TIMESTAMP_SECONDS = 0.02
_SLACK_SECONDS = 0.2  # by which loudness may misjudge where speech starts or ends
_ENDINGS, _LEAST_STEM = ("s", "d", "ed", "ing", "ly"), 4


class Target(NamedTuple):
    """The `token` that the decoder is fed. Any from `low` to `high` counts as predicting it."""

    token: int
    low: int
    high: int

    @classmethod
    def exactly(cls, token: int) -> "Target":
        return cls(token, token, token)


class Sentence(NamedTuple):
    """A clip within a window. Times are in seconds."""

    text: str | None  # None if the window ends in the middle of it
    start: float  # of its speech
    end: float


class Tokens(Vocabulary):
    def __init__(self, tokenizer: Any, generation: Any, config: Any) -> None:
        if getattr(generation, "no_timestamps_token_id", None) is None:
            raise AdaptError(
                "its generation_config.json is missing, or too old to name Whisper's special "
                "tokens; copy that of the model that it was tuned from"
            )
        self.tokenizer, self.size = tokenizer, config.vocab_size
        self._room = config.max_target_positions - 8  # less the special tokens
        self.start, end = generation.decoder_start_token_id, generation.eos_token_id
        self.end: int = end[0] if isinstance(end, list) else end
        self.no_timestamps: int = generation.no_timestamps_token_id
        self.no_speech, self.first_timestamp = self.no_timestamps - 1, self.no_timestamps + 1
        self._previous = self.no_timestamps - 2
        multilingual = getattr(generation, "is_multilingual", False)
        named = generation.lang_to_id if multilingual else {}
        self.languages: dict[str, int] = {name.strip("<|>"): n for name, n in named.items()}
        self.task: list[int] = [generation.task_to_id["transcribe"]] if multilingual else []
        translation = generation.task_to_id.get("translate") if multilingual else None
        self.translation: list[int] = [] if translation is None else [translation]
        self.suppressed = list(generation.suppress_tokens or ())
        self.suppressed_first = list(generation.begin_suppress_tokens or ())
        # The tokenizer shows a printable byte as itself, and the others as letters from 256.
        printable = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
        others = dict(enumerate(sorted(set(range(256)).difference(printable)), 256))
        names = tokenizer.convert_ids_to_tokens(range(self.end))
        super().__init__([name.translate(others).encode("latin-1", "replace") for name in names])

    def of_text(self, text: str) -> list[int]:
        """After a space, in scripts that have spaces. A user's "<|endoftext|>" stays text."""
        if not text:
            return []
        spaced = " " * (not is_unspaced(text[0])) + text.replace("<|", "< |")
        return self.tokenizer.backend_tokenizer.encode(spaced, add_special_tokens=False).ids

    def of_lead(self, lead: Lead) -> tuple[list[int], list[int]]:
        """Those before the start token, and those that the text begins with. Room is left."""
        opening = self.of_text(lead.opening)
        before = self.of_text(lead.before)[-(self._room // 4) :]
        opening = opening if len(opening) <= self._room // 2 else []
        return [self._previous, *before] if before else [], opening

    def rarity(self, text: str) -> int:
        """Case does not count in a match, so the commonest case tells how rare the word is."""
        return min(len(self.of_text(form)) for form in {text, text.lower(), text.title()})

    def is_ordinary(self, word: str) -> bool:
        """Such a word has a token to itself, or its stem has."""
        lower = word.lower()
        stems = (lower.removesuffix(x) for x in _ENDINGS if len(lower) - len(x) >= _LEAST_STEM)
        return any(len(self.of_text(form)) == 1 for form in {lower, *stems})

    def has_room_for(self, text: str) -> bool:
        return len(self.of_text(text)) <= self._room

    def plain_targets(self, language: str | None, text: str, *, speech: bool) -> list[Target]:
        """All that follows the start token, without timestamps."""
        head = [*self._prompt(language), self._given(self.no_timestamps)]
        if not speech:
            head[0] = Target(head[0].token, self.no_speech, self.no_speech)
        return [*head, *map(Target.exactly, [*self.of_text(text), self.end])]

    def timed_targets(
        self, language: str | None, sentences: Sequence[Sentence], random: Random
    ) -> list[Target]:
        """Any time in the pause around a sentence is right, so Whisper keeps its own habits."""
        targets, earliest = self._prompt(language), 0.0

        def timestamp(first: float, last: float) -> float:
            low, high = (
                min(self.first_timestamp + round(time / TIMESTAMP_SECONDS), self.size - 1)
                for time in (first, max(first, last))
            )
            targets.append(Target(random.choice([low, random.randint(low, high)]), low, high))
            return (targets[-1].token - self.first_timestamp) * TIMESTAMP_SECONDS

        next_starts = [sentence.start for sentence in sentences[1:]] + [sentences[-1].end + 1]
        for sentence, next_start in zip(sentences, next_starts, strict=True):
            start = timestamp(earliest, sentence.start + _SLACK_SECONDS)
            if sentence.text is not None:
                targets += map(Target.exactly, self.of_text(sentence.text))
                earliest = timestamp(max(sentence.end, start + TIMESTAMP_SECONDS), next_start)
        return [*targets, Target.exactly(self.end)]

    def _prompt(self, language: str | None) -> list[Target]:
        if not self.languages:
            return []
        assert language is not None, "training needs the language"
        return [Target.exactly(self.languages[language]), *map(self._given, self.task)]

    def _given(self, token: int) -> Target:
        """One that the caller chooses, and the model need not predict."""
        return Target(token, 0, self.size - 1)
