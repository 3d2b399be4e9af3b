"""The enrolment loop, and the adaptation of a model to one user's recordings."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, warn_of_failures
from adapt.features.activity import speech_seconds
from adapt.kernels.core.threads import parallel_map
from adapt.misfits import MISFIT, misfits, nothing_spoken, require_most_to_fit
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.recognition.recogniser import (
    Enrolled,
    Groups,
    Hypotheses,
    Hypothesis,
    Recogniser,
    Speech,
)


def enroll(
    recogniser: Recogniser[Any, Any],
    batch: Any,
    groups: Groups,
    protocol: Protocol,
    *,
    uses_transcript: Callable[[Utterance], bool],
    first_pass: Mapping[str, Hypothesis] | None = None,
) -> Enrolled[Any, Any]:
    """Each round labels the groups' utterances under the last state, and enrols on the labels.

    An utterance is aligned if it `uses_transcript`, and otherwise recognised. The `first_pass`, by
    id, saves recognising with the unadapted model again.
    """
    if not recogniser.needs_labels:
        blank = [dict.fromkeys(group, Hypothesis(())) for group in groups]
        return Enrolled(batch, blank, protocol, recogniser.enroll(batch, blank, protocol))
    utterances = batch.utterances
    to_align = [[i for i in group if uses_transcript(utterances[i])] for group in groups]
    to_guess = [[i for i in group if not uses_transcript(utterances[i])] for group in groups]

    def labelled(state: Any) -> Hypotheses:
        if state is None and first_pass is not None:
            guessed = [{i: first_pass[utterances[i].id] for i in group} for group in to_guess]
        else:
            guessed = recogniser.transcribe(batch, to_guess, state)
        found = map(dict.__or__, recogniser.align(batch, to_align, state), guessed)
        return [
            {i: hypotheses[i] for i in group}
            for group, hypotheses in zip(groups, found, strict=True)
        ]

    state = recogniser.initial_state(batch, len(groups), protocol)
    for _ in range(protocol.rounds):
        sources = labelled(state)
        state = recogniser.enroll(batch, sources, protocol)
    return Enrolled(batch, sources, protocol, state)


def listen_once(
    recogniser: Recogniser[Any, Any], utterances: Sequence[Utterance], passes: Passes
) -> Speech[Any]:
    """A user's recordings, outside any run. They last as long as `passes`."""
    speech = recogniser.listen(utterances, Noise(), RunFolder(passes.scratch.open()), passes)
    warn_of_failures("Left out", speech.failures)
    if len(speech.failures) == len(utterances):
        raise AdaptError("none of the audio can be used")
    return speech


def with_speech(utterances: Sequence[Utterance]) -> list[Utterance]:
    """The others are named. Audio that cannot be read stays, to be named with its cause."""

    def is_silent(utterance: Utterance) -> bool:
        with suppress(AdaptError):
            return not speech_seconds(*utterance.load())
        return False

    silent = dict(zip(utterances, parallel_map(is_silent, utterances), strict=True))
    warn_of_failures("Left out", {u.id: "it holds no speech" for u in utterances if silent[u]})
    if all(silent.values()):
        raise nothing_spoken()
    return [utterance for utterance in utterances if not silent[utterance]]


def enroll_speaker(
    recogniser: Recogniser[Any, Any],
    utterances: Sequence[Utterance],
    protocol: Protocol,
    out: Path,
    passes: Passes,
    *,
    verify: bool = True,
) -> dict[str, Any]:
    """Adapt to the utterances of one speaker, and write the model to `out`. Returns its report.

    With `verify`, audio without speech and transcripts that do not fit are left out.
    """
    if passes.process_count > 1:
        raise AdaptError("one process enrols a speaker: set trainer.devices=1")
    spoken = with_speech(utterances) if verify else utterances
    unspoken = sum(bool(u.words) for u in utterances) - sum(bool(u.words) for u in spoken)
    speech = listen_once(recogniser, spoken, passes)

    @torch.no_grad()
    def step(batch: Any) -> dict[str, Any]:
        usable = [
            i for i, utterance in enumerate(batch.utterances) if utterance.id not in speech.failures
        ]
        if verify:
            fits = recogniser.fits(batch, [i for i in usable if batch.utterances[i].words])
            unfit = dict.fromkeys(misfits(fits, recogniser.fit_scale))
            warn_of_failures("Left out", {batch.utterances[index].id: MISFIT for index in unfit})
            require_most_to_fit(len(unfit) + unspoken, len(fits) + unspoken)
            usable = [index for index in usable if index not in unfit]
        enrolled = enroll_on_all(recogniser, batch, usable, protocol)
        return recogniser.save(out, enrolled)

    (report,) = passes.map("enrolment", step, speech.batches, *recogniser.modules())
    return report


def enroll_on_all(
    recogniser: Recogniser[Any, Any], batch: Any, indices: Sequence[int], protocol: Protocol
) -> Enrolled[Any, Any]:
    """One speaker, from the transcripts that there are and from guesses for the rest."""
    enrolled = enroll(
        recogniser,
        recogniser.prepare(batch, adapting=True),
        [indices],
        protocol,
        uses_transcript=lambda utterance: utterance.words is not None,
    )
    lost = (batch.utterances[i].id for i, source in enrolled.sources[0].items() if source.failed)
    warn_of_failures("Left out", dict.fromkeys(lost, "it is too short for its transcript"))
    return enrolled
