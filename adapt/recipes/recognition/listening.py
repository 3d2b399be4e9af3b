"""Utterances as batches of waveforms in noise, a speaker to a batch."""

from collections.abc import Sequence

from adapt.data.batching import by_speaker
from adapt.data.listening import hear
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance, describe_audio
from adapt.data.waveforms import Waveforms
from adapt.formats.audio import warn_of_resampling
from adapt.formats.checkpoint import stage_id
from adapt.kernels.core.threads import parallel_map
from adapt.lazy import Lazy
from adapt.recipes.engine.passes import Passes
from adapt.recipes.recognition.recogniser import Speech


def listen_to_waveforms(
    utterances: Sequence[Utterance], rate: int, noise: Noise, passes: Passes
) -> Speech[Waveforms]:
    """The audio is read once, and waits on disk as long as `passes` lasts."""
    noise.load(rate)

    def read(indices: list[int]) -> tuple[Waveforms, list[tuple[str, int, str | None]]]:
        chosen = tuple(utterances[index] for index in indices)
        heard = parallel_map(lambda utterance: hear(utterance, rate, noise), chosen)
        notes = [
            (
                u.id,
                sound.recorded_rate,
                sound.failure or (None if len(sound.speech) else "it is empty"),
            )
            for u, sound in zip(chosen, heard, strict=True)
        ]
        return Waveforms(chosen, tuple(sound.samples for sound in heard), rate), notes

    kept = passes.keep("audio", read, list(by_speaker(utterances).values()))
    notes = [note for _, notes in kept for note in notes]
    warn_of_resampling((recorded for _, recorded, _ in notes), rate)
    conditions = [noise.describe()] if noise.active else []
    return Speech(
        stage_id("audio", rate, describe_audio(utterances), *conditions),
        Lazy(lambda pair: pair[0], kept),
        {name: cause for name, _, cause in sorted(notes) if cause},
    )
