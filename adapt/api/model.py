"""A loaded model, and its verbs: enroll, correct, transcribe, stream and export."""

import logging
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import torch

from adapt.api.audio import Audio, Sound, is_one_recording, sound_of
from adapt.api.correcting import with_corrections
from adapt.api.documents import Files
from adapt.api.exporting import write_export
from adapt.api.growth import Additions, enrolled
from adapt.api.loaded import Loaded
from adapt.api.notes import api_call
from adapt.api.profile import Profile
from adapt.api.profiles.contents import Contents
from adapt.api.profiles.given import Given
from adapt.api.proposals import missed_words
from adapt.api.revisions import revision_for
from adapt.api.stream import Stream
from adapt.api.transcript import Transcript
from adapt.devices import device_named
from adapt.errors import AdaptError, listing, require_non_negative, require_positive
from adapt.formats.word_lists import entries_of
from adapt.misfits import NO_FIT
from adapt.neural.audio.windows import fluent
from adapt.neural.cleaning import frontend_for
from adapt.neural.enrol.checks import transcript_fit
from adapt.neural.enrol.teacher import Teacher
from adapt.neural.export.folders import formats_for
from adapt.neural.hearing import Job
from adapt.neural.live.listener import Listener
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.source import NetworkSource
from adapt.neural.stream import SpeechStream
from adapt.neural.transcription import transcribe_by_windows, transcribe_jobs
from adapt.progress import Meter, Progress, Switch, metered
from adapt.settings import DEFAULT_SOURCE, Decoding, EntropySettings, TuningSettings
from adapt.words import letters_of

log = logging.getLogger(__name__)
PathName: TypeAlias = str | os.PathLike[str]
Words: TypeAlias = Iterable[str] | PathName
Profiles: TypeAlias = Profile | Sequence[Profile | None] | None
_NO_SPEECH = "No speech was found. If there is some, as faint or unusual, try guard=false"


def load(
    source: PathName = DEFAULT_SOURCE,
    *,
    device: str | torch.device = "auto",
    dtype: str | torch.dtype = "auto",
    prior: PathName | None = None,
    frontend: PathName | None = None,
) -> "Model":
    """Load a Whisper, a Parakeet or a CTC model, once for all speakers and threads.

    Args:
        source: A name on the Hugging Face Hub, a transformers folder, or a PEFT adapter's folder.
            A name means the copy in the hub's cache, if there is one. `name@revision` means that
            commit, tag or branch, so `name@main` fetches the newest. The default is Parakeet.
        device: "cpu", "cuda" or any other of torch's. "auto" is CUDA where torch can use a card.
        dtype: "float32", "bfloat16", "float16" or, on an x86 CPU, "int8", for the frozen weights;
            a speaker's change is always float32. "auto" is 8 bits on such a CPU, from the size of
            Whisper base up, and half precision on a GPU, from that of Whisper small.
        prior: What `adapt train` learnt for this model from many speakers. Profiles stand on it.
            One of `adapt=everyone` also adapts to whoever is heard without a profile.
        frontend: A folder from `adapt export`, which cleans what is transcribed and learnt.

    Returns:
        The model.

    Raises:
        AdaptError: If it cannot be found or read, or does not fit into the device's memory.

    Example:
        ```python
        model = adapt.load("openai/whisper-tiny")
        profile = model.enroll("recordings")
        print(profile.verdict)
        print(model.transcribe("note.m4a", profile=profile).text)
        ```
    """
    chosen = device_named(device)  # Its warning has no result to go with, so it is printed.
    with api_call():
        origin = NetworkSource(os.fspath(source), None if prior is None else _path(prior))
        precision = str(dtype).removeprefix("torch.")
        network = origin.load(None, precision=precision, device=chosen)
        cleaner = None if frontend is None else frontend_for(network, _path(frontend))
        return Model(Loaded(origin, network, cleaner))


class Model:
    """A speech recogniser, from `adapt.load`. No call changes it, so threads may share it.

    Audio is a path, a file's bytes, a file object, or a pair of an array and its sample rate.
    Nothing is printed. Warnings come with each result as its `notes`, and go to any handler that
    the program has given the logger `adapt`.
    """

    def __init__(self, loaded: Loaded) -> None:
        self._loaded, self._source, self._network = loaded, loaded.source, loaded.network
        self._revisions, self._loading = dict[str, Loaded](), threading.Lock()

    def __repr__(self) -> str:
        return f"<Model {self.name}, in {self._network.weight_dtype} on {self._network.device}>"

    @property
    def name(self) -> str:
        """Its source, with its prior if it has one."""
        return self._source.description

    @property
    def formats(self) -> tuple[str, ...]:
        """Those that `export` can write it in."""
        return formats_for(self._source)

    def enroll(
        self,
        speech: PathName | Iterable[tuple[Audio, str | None] | Audio],
        *,
        profile: Profile | None = None,
        language: str | None = None,
        words: Words | None = None,
        writing: Files | None = None,
        teacher: "PathName | Model | None" = None,
        method: TuningSettings | EntropySettings | NetworkAdapter | None = None,
        verify: bool = True,
        seconds: float | None = None,
        rounds: int = 1,
        checkpoints: PathName | None = None,
        progress: Callable[[Progress], object] | None = None,
        cancel: Switch | None = None,
    ) -> Profile:
        """Learn one speaker, and test whether that helped.

        Args:
            speech: A folder of recordings with their transcripts beside them, a manifest, a lhotse
                `CutSet` or a Hugging Face dataset; or a list of pairs of audio and its transcript,
                which may be None. With an empty list, `profile` is learnt again from the recordings
                that it keeps; but if `words` or `writing` are given and this model accepts the
                profile, nothing is trained.
            profile: An earlier one to add this speech to, perhaps of another model. It stays as it
                is, and the new one also holds what it had learnt for other models.
            language: A code such as "de". By default it is that of `profile`, or is detected.
            words: Entries to add to the profile's word list, or the path of a file of them.
            writing: The speaker's documents, to add to the profile's: a file, a folder or a list
                of those. Their words are favoured from then on. Transcribed speech tests that.
            teacher: A larger model, or its source, to write the transcripts that are missing.
            method: Other settings than the default, which suits the model and the amount of speech.
            verify: Whether silence, and transcripts that do not fit their audio, are left out.
            seconds: Use only the first so many seconds of the speech.
            rounds: How often speech without transcripts is recognised and learnt from.
            checkpoints: A folder in which the work keeps its place. After an interruption, the
                same call goes on from there. What it writes there is removed at the end.
            progress: It is called with a `Progress`, at first with an estimate of the time.
            cancel: Such as a `threading.Event`. Once it is set, the call soon raises `Cancelled`.

        Returns:
            A new profile. If its verdict is "worse", it holds no more change than `profile` did.

        Raises:
            AdaptError: If none of the speech can be used, if most transcripts do not fit their
                audio, if there is no speech at all, or if none of the writing can be read.
            Cancelled: If `cancel` was set.

        Example:
            ```python
            profile = model.enroll("recordings")
            profile = model.enroll([("note.m4a", "What I said.")], profile=profile)
            ```
        """
        require_positive(rounds=rounds)
        require_non_negative(seconds=seconds or 0)
        with api_call() as notes, metered(Meter(progress, cancel)) as meter:
            contents, learnt = enrolled(
                self._revision_for(profile),
                profile,
                Additions(speech, words, writing, language),
                method,
                lambda: self._teacher(teacher),
                verify=verify,
                seconds=seconds,
                rounds=rounds,
                scratch=None if checkpoints is None else _path(checkpoints) / "enrolment",
                meter=meter,
            )
            meter.finish()
            return Profile(contents.with_learnt(replace(learnt, notes=tuple(notes))))

    def correct(
        self,
        audio: Audio,
        text: str,
        *,
        profile: Profile | None = None,
        heard: Transcript | None = None,
        language: str | None = None,
        decoding: Decoding | None = None,
    ) -> Profile:
        """Learn at once, with no training, from what was really said in a recording.

        That recording then gives the corrected words, and they are favoured in later ones. The
        recording itself is not kept: to learn the voice from it too, pass it to `enroll`.

        Args:
            audio: The recording.
            text: All that was said in it. Only its words count, and not its punctuation.
            profile: The speaker's. It stays as it is.
            heard: What was written for it, as by a stream. By default the recording is heard
                again, twice, which makes sure that it then gives the corrected words.
            language: As it was given to `transcribe`.
            decoding: The settings of the search, if `transcribe` had others than the default.

        Returns:
            A new profile, with what it has learnt in its `corrections`. An earlier correction that
            the `text` contradicts is undone.

        Raises:
            AdaptError: If the recording cannot be read, or the text has no words.

        Example:
            ```python
            profile = model.correct("note.m4a", "Push it to the code repository.", profile=profile)
            print(profile.corrections[-1].heard, "->", profile.corrections[-1].said)
            ```
        """
        if not (isinstance(text, str) and letters_of(text)):
            raise AdaptError("a correction needs the words that were said")
        with api_call():
            model, sound = self._revision_for(profile), sound_of(audio, "the recording")
            profile = profile or Profile(Contents(Given(), (model.blank(None),)))
            how = heard, language, decoding or Decoding()
            return with_corrections(model, profile, sound, text, *how)

    def accepts(self, profile: Profile | None) -> bool:
        """Whether it can transcribe with a profile as that is.

        If not, the profile is of another model, and `enroll([], profile=profile)` learns it for
        this one from the recordings that it keeps.

        Args:
            profile: The speaker's.
        """
        with api_call(), suppress(AdaptError):
            return self._revision_for(profile).accepts(profile)
        return False

    def transcribe(
        self,
        audio: Audio | Iterable[Audio],
        *,
        profile: Profiles = None,
        language: str | None = None,
        words: Words | None = None,
        beams: int = Decoding.beams,
        fast: bool = Decoding.fast,
        guard: bool = Decoding.guard,
        temperature: float = Decoding.temperature,
        translate: bool = False,
        progress: Callable[[Progress], object] | None = None,
        cancel: Switch | None = None,
    ) -> Any:
        """Recognise a recording of any length, or a list of them in batches.

        Args:
            audio: One recording, or a list.
            profile: The speaker's. With a list, it may be a list with a profile or None for each.
            language: A code such as "de", or "auto" to detect it in each stretch of speech. By
                default it is the profile's, or else the model's, or else is detected. Of a film's
                tracks in several languages, it also chooses one.
            words: Entries to favour beside the profile's own, or the path of a file of them.
            beams: How many unfinished transcripts the search keeps. Parakeet's keeps one, unless
                there are listed words, documents or corrections.
            fast: Whether Whisper skips most of the padding behind a short piece of speech.
            guard: Whether only speech is listened to, and repetition loops are cut.
            temperature: Above 0, Whisper draws its tokens at random.
            translate: Whether Whisper writes English, whatever is spoken.
            progress: It is called with a `Progress` now and then.
            cancel: Such as a `threading.Event`. Once it is set, the call soon raises `Cancelled`.

        Returns:
            A `Transcript`, or for a list, a list of them.

        Raises:
            AdaptError: If a recording cannot be read, or a profile is of another model.
            Cancelled: If `cancel` was set.

        Example:
            ```python
            for word in model.transcribe("note.m4a", words=["Kubernetes"]).words:
                print(word.start, word.end, word.text, word.confidence)
            ```
        """
        is_one, transcripts = is_one_recording(audio), []
        recordings: Any = [audio] if is_one else audio
        for result in self.transcribe_each(
            recordings,
            profile=profile,
            language=language,
            words=words,
            decoding=Decoding(fast, guard, beams, temperature),
            translate=translate,
            progress=progress,
            cancel=cancel,
        ):
            if isinstance(result, AdaptError):
                raise result
            transcripts.append(result)
        return transcripts[0] if is_one else transcripts

    def transcribe_each(
        self,
        audio: Iterable[Audio],
        *,
        profile: Profiles = None,
        language: str | None = None,
        words: Words | None = None,
        decoding: Decoding | None = None,
        translate: bool = False,
        progress: Callable[[Progress], object] | None = None,
        cancel: Switch | None = None,
    ) -> Iterator[Transcript | AdaptError]:
        """As `transcribe` with a list, for a long job in which no result may be lost.

        Args:
            audio: The recordings.
            profile: The speaker's, or a list with a profile or None for each recording.
            language: A code such as "de", or "auto", as for `transcribe`.
            words: Entries to favour beside the profile's own, or the path of a file of them.
            decoding: The settings of the search.
            translate: Whether Whisper writes English, whatever is spoken.
            progress: It is called with a `Progress` now and then.
            cancel: Such as a `threading.Event`. Once it is set, the call soon raises `Cancelled`.

        Yields:
            For each recording in turn, as soon as it is done, its transcript or else its error.

        Raises:
            AdaptError: If a profile is of another model, or the word list cannot be read.
            Cancelled: If `cancel` was set.
        """
        meter = Meter(progress, cancel)
        with api_call():
            sounds = [sound_of(recording, f"recording {n}") for n, recording in enumerate(audio, 1)]
            profiles = profile if isinstance(profile, list | tuple) else [profile] * len(sounds)
            if len(profiles) != len(sounds):
                raise AdaptError(f"{len(sounds)} recordings came with {len(profiles)} profiles")
            extra = entries_of(() if words is None else words)
            distinct: dict[int, Any] = {id(profile): profile for profile in profiles}
            models = {key: self._revision_for(speaker) for key, speaker in distinct.items()}
            ways = {
                key: models[key].job(speaker, language, extra, translates=translate)
                for key, speaker in distinct.items()
            }
            total = sum(map(_seconds_if_readable, sounds)) if meter.is_watched else 0.0
        notes = [list[str]() for _ in sounds]
        jobs = [
            self._loaded.hearing(sound, ways[id(speaker)], noted)
            for sound, speaker, noted in zip(sounds, profiles, notes, strict=True)
        ]
        meter.begin("transcribing", 1.0)
        heard_by = [models[id(profile)] for profile in profiles]
        results = _recognised(heard_by, jobs, decoding or Decoding(), meter, total)
        for job, noted in zip(jobs, notes, strict=True):
            with api_call(), metered(meter):  # Not around the yield, where the caller's code runs.
                found = next(results)
            if isinstance(found, SpeechStream) and not found.passages:
                noted.append(_NO_SPEECH)
            if job.wording.unwritable:
                noted.append(f"This model cannot write {listing(job.wording.unwritable)}")
            yield (
                found
                if isinstance(found, AdaptError)
                else Transcript._of(found, job.language, tuple(noted))
            )
        meter.finish()

    def transcribe_in_parts(
        self,
        audio: Audio,
        *,
        profile: Profile | None = None,
        language: str | None = None,
        decoding: Decoding | None = None,
    ) -> Iterator[Transcript]:
        """As `transcribe` with one recording, for showing its words before all of it is done.

        Args:
            audio: The recording.
            profile: The speaker's.
            language: A code such as "de", or "auto", as for `transcribe`.
            decoding: The settings of the search.

        Yields:
            After each stretch of speech, the transcript so far. Its text only grows, and the last
            is whole.

        Raises:
            AdaptError: If the recording cannot be read, or the profile is of another model.
        """
        with api_call():
            model, sound = self._revision_for(profile), sound_of(audio, "the recording")
            job = model.hearing(sound, model.job(profile, language, ()), notes := list[str]())
        parts, until = transcribe_by_windows(model.network, job, decoding or Decoding()), 0.0
        while until < math.inf:
            with api_call():  # Not around the yield, where the caller's code runs.
                stream, until = next(parts)
            yield Transcript._of(stream, job.language, tuple(notes), until)

    def stream(
        self,
        sample_rate: int = 16000,
        *,
        profile: Profile | None = None,
        language: str | None = None,
        words: Words | None = None,
        decoding: Decoding | None = None,
    ) -> Stream:
        """Begin to recognise speech while it is spoken.

        Args:
            sample_rate: That of the audio that it will be fed.
            profile: The speaker's.
            language: A code such as "de", or "auto", as for `transcribe`. One that is detected
                holds until the speaker stops.
            words: Entries to favour beside the profile's own, or the path of a file of them.
            decoding: The settings of the search.

        Raises:
            AdaptError: If the profile is of another model, or the sample rate cannot be right.
        """
        with api_call():
            sound_of((torch.empty(0), sample_rate), "the stream")
            model = self._revision_for(profile)
            job = model.job(profile, language, entries_of(() if words is None else words))
            listener = Listener(model.network, job, decoding or Decoding(), model.cleaned)
            return Stream(listener, int(sample_rate), job.language)

    def export(
        self,
        folder: PathName,
        *,
        profile: Profile | None = None,
        format: str = "transformers",
        quantize: str | None = None,
        pin_language: bool = True,
    ) -> tuple[str, ...]:
        """Write the model with a profile in it, for other programs to load.

        Args:
            folder: A new or empty one, or an earlier export, which is replaced whole or not at all.
            profile: The speaker's. Without one, the model is written as it is, with its prior.
            format: "transformers" for an ordinary model, or "peft" for a small adapter. For
                Whisper also "ct2", which faster-whisper loads, or "ggml", which writes the file
                `ggml-model.bin` for whisper.cpp. For Parakeet also "onnx", with the files of both
                onnx-asr and sherpa-onnx.
            quantize: The type of the weights. For "ct2" and "ggml" it is "float32", "int8" or, by
                default, "float16". For "onnx" it is "float32" or, by default, "int8".
            pin_language: Whether transformers is to use the profile's language by default, in
                place of detecting one. Only a language that was named is ever pinned.

        Returns:
            Notes on what other programs will lose, such as the word list.

        Raises:
            AdaptError: If the folder is in use or cannot be written, or the profile is of another
                model.

        Example:
            ```python
            model.export("my-whisper", profile=profile)
            ```
        """
        with api_call() as notes:
            model = self._revision_for(profile)
            write_export(model, profile, _path(folder), format, quantize, pin_language)
            return tuple(notes)

    def fits(self, audio: Audio, text: str, *, language: str | None = None) -> bool:
        """Whether a transcript can belong to a recording, as enrolment checks it.

        A strong accent does not make it false, as it would a comparison with the model's words.
        One that is partly wrong may pass here, since only the speaker's other recordings show that.

        Args:
            audio: The recording.
            text: Its transcript.
            language: A code such as "de". By default it is the model's, or is detected.

        Raises:
            AdaptError: If the recording cannot be read.
        """
        with api_call():
            network = self._network.view(
                language=self._loaded.in_language(language, self._loaded.blank(None)).language
            )
            samples = fluent(sound_of(audio, "the recording").speech(network.rate), network.rate)
            samples = samples.to(network.device)
            network.language = network.language or network.detect_language([samples], [text])
            fit = transcript_fit(network, samples, text) if len(samples) else NO_FIT
            return fit is None or fit.whole >= network.defaults.fit_scale.least

    def missed_words(
        self, text: str, heard: str = "", *, names_only: bool = False
    ) -> tuple[str, ...]:
        """The names and rare words of a text that are worth a place in a word list.

        Args:
            text: Such as a corrected transcript, or a document with a speaker's terms.
            heard: What the model wrote. The words that it got right are left out.
            names_only: Whether plain words in lower case are left out too, however rare.

        Example:
            ```python
            new = model.missed_words("Ask Siobhan about it.", "Ask Shivon about it.")
            profile = profile.with_words([*profile.words, *new])
            ```
        """
        return tuple(
            missed_words(
                [(text, heard)], self._network.vocabulary.is_ordinary, names_only=names_only
            )
        )

    def _revision_for(self, profile: object) -> Loaded:
        """Its own, unless the profile was made for another commit of the same name on the hub."""
        if profile is not None and not isinstance(profile, Profile):
            raise AdaptError(
                f"a profile comes from enroll or Profile.load, and {profile!r} is none"
            )
        if profile is None or (source := revision_for(profile._contents, self._source)) is None:
            return self._loaded
        with self._loading:
            if source not in self._revisions:
                log.info("This profile was made for %s, so that is loaded", source)
                origin, network = NetworkSource(source), self._network
                loaded = origin.load(None, precision=network.precision, device=network.device)
                self._revisions[source] = Loaded(origin, loaded, self._loaded.frontend)
            return self._revisions[source]

    def _shown(self, profile: Profile) -> Profile:
        """With attributes that describe what this model uses of it, which it must accept."""
        return Profile(
            profile._contents.with_learnt(self._revision_for(profile).learnt_in(profile))
        )

    def _teacher(self, teacher: "PathName | Model | None") -> Teacher | None:
        if teacher is None:
            return None
        if not isinstance(teacher, Model):
            teacher = load(teacher, device=self._network.device, dtype=self._network.precision)
        return Teacher(teacher._network, teacher._source.identity)


def _recognised(
    models: Sequence[Loaded], jobs: Sequence[Job], decoding: Decoding, meter: Meter, total: float
) -> Iterator[SpeechStream | AdaptError]:
    """Each job is heard by its one of the `models`. Together they last `total` seconds."""
    done = [0.0]

    def advance(seconds: float) -> None:
        done[-1] = seconds
        meter.advance(sum(done) / max(total, 1e-9))

    for model, run in groupby(zip(models, jobs, strict=True), itemgetter(0)):
        yield from transcribe_jobs(model.network, map(itemgetter(1), run), decoding, advance)
        done.append(0.0)


def _path(name: PathName) -> Path:
    return Path(name).expanduser()


def _seconds_if_readable(sound: Sound) -> float:
    with suppress(AdaptError):
        return sound.seconds()
    return 0.0
