"""One revision of a model as it was loaded, and what it makes of a profile."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import torch

from adapt.api.audio import Sound
from adapt.api.notes import noting
from adapt.api.profile import Profile
from adapt.api.profiles.given import Given
from adapt.api.profiles.learnt import Learnt
from adapt.api.wordings import Wordings
from adapt.errors import AdaptError, listing
from adapt.formats.word_lists import Entry
from adapt.neural.cleaning import cleaned, cleaned_reader
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.enrol.enrolment import Enrolment
from adapt.neural.enrol.languages import code_in
from adapt.neural.hearing import Job
from adapt.neural.methods.building import method_of
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.source import NetworkSource
from adapt.settings import EntropySettings, TuningSettings

if TYPE_CHECKING:
    from adapt.frontend import Frontend

log = logging.getLogger(__name__)
_TO_LEARN_AGAIN = (
    "To learn it for this model too, train it again: by Train on the page, by adapt enroll with "
    "--profile, or by model.enroll([], profile=profile)"
)


class Loaded:
    def __init__(
        self, source: NetworkSource, network: Network, frontend: "Frontend | None"
    ) -> None:
        self.source, self.network, self.frontend = source, network, frontend
        space = source.space()
        self._space = space.to(network.device) if space and space.centred else None
        self._wordings = Wordings(network)

    def blank(self, profile: Profile | None) -> Learnt:
        """For a speaker of whom this model has learnt nothing."""
        source, language = self.source, code_in(self.network, profile.language if profile else None)
        is_named = bool(language and profile and profile._latest.is_language_named)
        language = language or code_in(self.network, source.report.get("detected_language"))
        return Learnt(
            source.description, source.identity, source.folder.revision, language, is_named
        )

    def learnt_in(self, profile: Profile | None) -> Learnt:
        """A profile that has learnt nothing yet, such as a word list alone, suits any model."""
        if profile and (learnt := profile._contents.learnt_for(self.source.identity)):
            return learnt
        if profile is None or not any(learnt.weights for learnt in profile._contents.learnt):
            return self.blank(profile)
        name = self.source.description
        changed = ", whose weights have changed since" * (profile.base == name)
        way_on = (
            _TO_LEARN_AGAIN if profile.keeps_speech else "It keeps no speech to learn again from"
        )
        raise AdaptError(f"this profile is for {profile.base}{changed}, not for {name}. {way_on}")

    def accepts(self, profile: Profile | None) -> bool:
        with suppress(AdaptError):
            return self.learnt_in(profile) is not None
        return False

    def in_language(self, named: str | None, learnt: Learnt) -> Learnt:
        """That which is `named`, or else its own, or else the model's."""
        if named is None and learnt.language:
            return learnt
        network = self.network
        code = network.language_code(None if named == "auto" else named or network.language)
        return replace(learnt, language=code, is_language_named=code is not None)

    def job(
        self,
        profile: Profile | None,
        language: str | None,
        extra: Sequence[Entry],
        *,
        translates: bool = False,
    ) -> Job:
        """All but its audio. A translation takes none of the speaker's own words."""
        if translates and not self.network.can_translate:
            raise AdaptError(
                f"{self.source.name} cannot translate. That takes a multilingual Whisper other "
                "than turbo, such as openai/whisper-small"
            )
        learnt = self.in_language(language, stored := self.learnt_in(profile))
        given = profile._contents.given if profile and not translates else Given()
        tested = learnt.verdict.writing
        return Job(
            lambda *_: torch.empty(1, 0),
            learnt.language,
            self._speaker(learnt.weights.changes, learnt.weights.coefficients),
            self._wordings.of(given, extra, learnt.language, tested.weight if tested else 1.0),
            detects_as_stock=bool(stored.language),
            may_leave_language=bool(learnt.language and not learnt.is_language_named),
            translates=translates,
        )

    def hearing(self, sound: Sound, job: Job, notes: list[str]) -> Job:
        """The `job` with this audio. What is noticed in reading it is added to the `notes`."""
        sound.language = None if job.may_leave_language else job.language

        def read(start: float, end: float) -> torch.Tensor:
            with noting() as found:
                channels = sound.read(self.network.rate, start, end)
            notes.extend(note for note in found if note not in notes)
            return channels

        if self.frontend is None:
            return job._replace(read=read)
        return job._replace(read=cleaned_reader(read, self.frontend, self.network.device))

    def changes(self, learnt: Learnt) -> Changes:
        """For an export, which cannot adapt to whoever it hears, and takes the average speaker."""
        speaker = self._speaker(learnt.weights.changes, learnt.weights.coefficients)
        if not (self._space and speaker.space and self._space.speaks(learnt.language)):
            return speaker.changes
        if speaker.coefficients is None:
            speaker = replace(speaker, coefficients=self._space.average()[None])
        changes, lost = self.network.folded(speaker)
        if lost:
            raise AdaptError(f"{listing(lost)} cannot be folded into weights: use adapt.attach")
        return changes

    def enrolment(
        self,
        method: TuningSettings | EntropySettings | NetworkAdapter | None,
        earlier: Learnt,
        **options: Any,
    ) -> Enrolment:
        """Kept speech is learnt anew, so only what the profile has forgotten is its start."""
        from adapt.neural.methods.priors import complete, on_prior

        if not isinstance(method, NetworkAdapter):
            name, tuning, *_ = self.network.defaults
            method = method_of(method or tuning)
            method.name = name if method.name == "tune" else method.name
        complete(method := on_prior(method, self.source), self.source)
        weights = earlier.weights
        return Enrolment(
            self.network,
            method.to(self.network.device),
            language=earlier.language if earlier.is_language_named else None,
            usual_language=earlier.language,
            foundation=Speaker(weights.foundation),
            unenrolled=self._speaker(NO_CHANGES, weights.foundation_coefficients),
            known={*self.source.report.get("recordings", ()), *earlier.forgotten},
            clean=None if self.frontend is None else self.cleaned,
            start_id=earlier.base_id + weights.foundation_alone().digest,
            **options,
        )

    def cleaned(self, samples: torch.Tensor) -> torch.Tensor:
        """As its frontend gives them to the network, if it has one."""
        if self.frontend is None:
            return samples
        return cleaned(samples.to(self.network.device), self.frontend).to(samples)

    def _speaker(self, changes: Changes, coefficients: torch.Tensor | None) -> Speaker:
        """Changes that were learnt without coefficients get none."""
        if self._space is None or (changes and coefficients is None):
            return Speaker(changes)
        row = None if coefficients is None else coefficients[None].to(self.network.device)
        return Speaker(changes, self._space, row)
