"""`adapt enroll` and `adapt transcribe` with a network: from their settings to the Python API."""

import hashlib
import json
import logging
import sys
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adapt.api.model import Model, load
from adapt.api.profile import Profile
from adapt.api.profiles.description import DESCRIPTION
from adapt.api.profiles.folder import ProfileFolder
from adapt.cli.networks.live import DECODED_RATE, PipedAudio, transcribe_live
from adapt.cli.networks.profile_output import ProfileOutput
from adapt.cli.networks.settings import decoding_of, language_of, method_of, placement_of
from adapt.cli.networks.watching import watched
from adapt.cli.objects import as_path, build, optional_path, read_named_speech, speech_root
from adapt.cli.transcript_files import suffixes_of, transcripts_for
from adapt.data.utterance import one_speakers_name, warn_of_several_speakers
from adapt.errors import REPEATS, AdaptError, listing, require_choice, require_kind
from adapt.formats.files import digest_of, is_writable
from adapt.formats.networks.folders import read_json
from adapt.formats.word_lists import entries_of
from adapt.neural.export.folders import WRITERS, check_export
from adapt.settings import Decoding

log = logging.getLogger(__name__)
_SYNONYMS = {"model": "transformers"}


def enroll(config: DictConfig) -> None:
    out, form = as_path(config.out), _SYNONYMS.get(config.format, config.format)
    keeps_speech, quantize = config.get("keep_speech", True), config.get("quantize")
    pins, afresh = config.get("pin_language", True), config.get("replace", False)
    require_kind(bool, replace=afresh)
    require_kind(bool, verify=config.verify, keep_speech=keeps_speech, pin_language=pins)
    require_choice("format", form, ["profile", *WRITERS, *_SYNONYMS])
    keeps_writing = keeps_speech if config.get("keep_writing") is None else config.keep_writing
    require_kind(bool, keep_writing=keeps_writing)
    earlier, words, writing = _profile(config), _words(config), _writing(config)
    if writing and not (form == "profile" and keeps_writing):
        raise AdaptError(
            "only a profile that keeps it can use writing: give --format profile and, beside "
            "--no-keep-speech, --keep-writing true"
        )
    grows = earlier is not None and as_path(config.profile).resolve() == out.resolve()
    output = ProfileOutput(ProfileFolder(out), earlier, grows, keeps_speech, keeps_writing, afresh)
    if form == "profile":
        output.check()
    model = _model(config)
    if form != "profile":
        check_export(out, model._source, form, quantize)
    replaces, method = out.is_dir() and any(out.iterdir()), method_of(config, model._source.family)
    only_reads = bool(writing) and OmegaConf.is_missing(config, "speech")
    if only_reads and (earlier is None or model.accepts(earlier)):
        method = None
    if method is None or not method.enrols:
        if not (earlier or words or writing or model._source.voice or model._source.adapter):
            raise AdaptError("this `adapt` writes the mean voice of a prior, and there is none")
        profile = model.enroll(
            [],
            profile=earlier and model._shown(earlier),
            language=language_of(config.language),
            words=words,
            writing=writing,
        )
    else:
        has_speech = earlier is None or not OmegaConf.is_missing(config, "speech")
        utterances = read_named_speech(config) if has_speech else []
        protocol = build(config.enroll, "name")
        warn_of_several_speakers(utterances)
        speech: list[Any] = [
            x if protocol.supervised else replace(x, words=None) for x in utterances
        ]
        checkpoints = _checkpoints(out)
        with watched("enrolment", "The same command goes on from here") as watch:
            profile = model.enroll(
                speech,
                profile=earlier,
                language=language_of(config.language),
                words=words if has_speech else None,
                writing=writing,
                teacher=None if config.get("teacher") is None else str(config.teacher),
                method=method,
                verify=config.verify,
                seconds=protocol.seconds,
                rounds=protocol.rounds,
                checkpoints=checkpoints,
                **watch,
            )
        contents = profile._contents.with_words([*profile.words, *words])
        if has_speech:
            speaker = one_speakers_name(utterances, speech_root(config))
            contents = replace(contents, given=replace(contents.given, speaker=speaker))
        profile = Profile(contents)
        if checkpoints:
            with suppress(OSError):
                checkpoints.rmdir()
    if profile.fallback:
        log.warning("Fallback: %s", profile.fallback)
    if form == "profile":
        output.write(profile)
    else:
        model.export(out, profile=profile, format=form, quantize=quantize, pin_language=pins)
    what = "profile" if form == "profile" else "model"
    instead = ", in place of the earlier one" * (replaces and not grows)
    log.info("Wrote the %s to %s%s", what, out, instead)
    if form == "profile" and keeps_speech and profile.keeps_speech:
        log.info("It holds your recordings, so that it can grow; keep_speech=false leaves them out")
    if method is not None and method.enrols:
        print(_summary(profile))
    elif writing and profile.verdict.writing:
        print(profile.verdict.writing)
    if writing:
        count = sum(document.words for document in profile.documents)
        print(f"Words of writing in the profile: {count:,}. Documents: {len(profile.documents):,}.")


def export(config: DictConfig) -> None:
    out, form = as_path(config.out), config.format or "transformers"
    require_kind(bool, pin_language=config.pin_language)
    form, profile = _SYNONYMS.get(form, form), _profile(config)
    model = load(str(config.source), device="cpu", prior=optional_path(config.prior))
    model.export(
        out,
        profile=profile,
        format=form,
        quantize=config.quantize,
        pin_language=config.pin_language,
    )
    log.info("Wrote the model to %s", out)


def transcribe(config: DictConfig) -> None:
    suffixes, decoding = suffixes_of(config), decoding_of(config)
    if config.speech == "-":
        return _transcribe_pipe(config, suffixes, decoding)
    utterances = read_named_speech(config, transcripts=False)
    profile, words, model = _profile(config), _words(config), _model(config)
    language, frontend = language_of(config.language), optional_path(config.get("frontend"))
    settings = [
        model._source.id,
        str(model._network.weight_dtype),
        profile and _fingerprint(as_path(config.profile)),
        frontend and digest_of(sorted(frontend.glob("*")) or [frontend]),
        language,
        words,
        asdict(decoding),
    ]
    files = transcripts_for(config, suffixes, settings)
    waiting: list[Any] = files.unfinished(utterances)
    with watched("transcription", "What is done is written, and is skipped next time") as watch:
        results = model.transcribe_each(
            waiting,
            profile=profile,
            language=language,
            words=words,
            decoding=decoding,
            **watch,
        )
        for utterance, result in zip(waiting, results, strict=True):
            if isinstance(result, AdaptError):
                files.leave_out(utterance, str(result))
                continue
            files.write(utterance, result.formatted)
            if not result.text:
                log.warning("No speech was found in %s", utterance.id, extra=REPEATS)
    return files.conclude()


def _transcribe_pipe(config: DictConfig, suffixes: list[str], decoding: Decoding) -> None:
    if config.out is not None or suffixes[1:]:
        raise AdaptError("a pipe's words are printed, in one format: send them to a file with >")
    if sys.stdin.isatty():
        raise AdaptError("- reads audio from a pipe, as in: arecord -f cd | adapt transcribe -")
    rate = config.get("sample_rate")
    audio, profile, words = PipedAudio(is_raw=rate is not None), _profile(config), _words(config)
    how: dict[str, Any] = {"language": language_of(config.language), "decoding": decoding}
    stream = _model(config).stream(rate or DECODED_RATE, profile=profile, words=words, **how)
    transcribe_live(stream, audio, suffixes[0])


def _model(config: DictConfig) -> Model:
    places = {name: optional_path(config.get(name)) for name in ("prior", "frontend")}
    return load(str(config.source), **placement_of(config), **places)  # type: ignore[arg-type]


def _profile(config: DictConfig) -> Profile | None:
    return None if config.get("profile") is None else Profile.load(as_path(config.profile))


def _words(config: DictConfig) -> list[str]:
    given = config.get("words")
    if given is None:
        return []
    is_list = not isinstance(given, str | int | float)
    return list(map(str, entries_of(map(str, given) if is_list else as_path(given))))


def _writing(config: DictConfig) -> list[Path] | None:
    if (given := config.get("writing")) is None:
        return None
    return list(map(as_path, given if OmegaConf.is_list(given) else [given]))


def _checkpoints(out: Path) -> Path | None:
    """Beside `out`, which must stay as it is until the new result is whole."""
    folder = ProfileFolder(out).progress
    return folder if is_writable(folder.parent) else None


def _fingerprint(profile: Path) -> str:
    """Its description names all else in it by a hash. Stored lists of transcripts have this one."""
    return hashlib.sha256(json.dumps(read_json(profile / DESCRIPTION)).encode()).hexdigest()


def _summary(profile: Profile) -> str:
    if profile.verdict.evidence == "none":
        done = f"Enrolled on {profile.seconds:.0f} s of audio, whose words were not read."
        if profile.fallback or not profile.seconds:
            done = "The model is kept as it was."
        return f"{done} {profile.verdict.writing or ''}".strip()
    lines = [f"Enrolled on {profile.seconds:.0f} s of audio. {profile.verdict}"]
    if profile.proposed_words:
        lines.append(
            f"Before enrolment it missed these words: {listing(profile.proposed_words)}. Put those "
            "that you often say in a file, one on each line, and name it with words=FILE."
        )
    return "\n".join(lines)
