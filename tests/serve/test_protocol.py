"""OpenAI's protocol, through its official client, and the batching behind it."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import get_args
from urllib.parse import urlsplit

import openai
import pysubs2
import pytest
import requests
from openai.types import audio as types

import adapt
from adapt.progress import advance
from tests.api.toy_speakers import enrolled, speech
from tests.serve.uploads import new_speaker, noise, until

pytestmark = pytest.mark.usefixtures("_no_verdict")


def transcribe(server, seed=7, model="whisper-1", **options):
    return server.client.audio.transcriptions.create(
        file=("a.wav", noise(seed)), model=model, **options
    )


@pytest.fixture
def profiles(toy, tmp_path):
    made = {name: enrolled(toy, speech(first)) for name, first in (("ann", 0), ("Zoë B", 4))}
    for name, profile in made.items():
        profile.save(tmp_path / "profiles" / name)
    return made


def test_every_format_is_valid_and_has_the_words_of_the_api(start, toy, profiles):
    server = start()
    expected = toy.transcribe(noise(7), profile=profiles["ann"], guard=False)

    def valid(kind, **options):
        found = transcribe(server, model="ann", **options)
        assert found.text == expected.text
        return kind.model_validate(found.to_dict())

    assert valid(types.Transcription).usage.seconds == 1
    assert len(valid(types.Transcription, include=["logprobs"]).logprobs) == len(expected.words)
    verbose = valid(types.TranscriptionVerbose, response_format="verbose_json")
    assert (verbose.language, verbose.duration, verbose.words) == ("english", 1, None)
    assert [(x.start, x.text.strip()) for x in verbose.segments] == [
        (x.start, x.text) for x in expected.segments
    ]
    timed = valid(
        types.TranscriptionVerbose, response_format="verbose_json", timestamp_granularities=["word"]
    )
    assert [(x.word, x.end) for x in timed.words] == [(x.text, x.end) for x in expected.words]
    assert valid(types.TranscriptionDiarized, response_format="diarized_json").segments
    assert transcribe(server, model="ann", response_format="text") == f"{expected.text}\n"
    for form in ("srt", "vtt"):
        cues = pysubs2.SSAFile.from_string(
            transcribe(server, model="ann", response_format=form), format_=form
        )
        assert [cue.start for cue in cues] == [round(1000 * x.start) for x in expected.segments]
    *deltas, done = transcribe(server, model="ann", stream=True)
    assert "".join(event.delta for event in deltas) == done.text == expected.text
    assert (deltas[0].type, done.type) == ("transcript.text.delta", "transcript.text.done")


def test_a_model_names_a_profile_and_whisper_1_the_default_one(start, toy, profiles):
    server, names = start(), ["whisper-1", "ann", "Zoë B", "stock"]
    assert [model.id for model in server.client.models.list()] == names
    assert server.client.models.retrieve("Zoë B").id == "Zoë B"
    default, ann, zoe, stock = (transcribe(server, model=name).text for name in names)
    assert (default, len({ann, zoe, stock})) == (stock, 3)
    server.call("PUT", "api/speakers/ann/default")
    assert {transcribe(server, model=x).text for x in get_args(openai.types.AudioModel)} == {ann}
    with pytest.raises(openai.NotFoundError) as refusal:
        transcribe(server, model="../ann")
    assert (refusal.value.code, refusal.value.param) == ("model_not_found", "model")


def test_language_prompt_keywords_and_temperature_reach_the_model(start, toy, monkeypatch):
    server, seen, each = start(), [], toy.transcribe_each

    def noting(audio, *, profile, decoding, translate, cancel):
        seen.append((profile[0].language, profile[0].words, decoding.temperature))
        return each(audio, profile=profile, decoding=decoding)

    monkeypatch.setattr(toy, "transcribe_each", noting)
    monkeypatch.setattr(
        type(toy._network.vocabulary), "is_ordinary", lambda _, word: word not in ("kubectl", "Zoë")
    )
    transcribe(
        server,
        language="de",
        keywords=["n8n = n eight n"],
        prompt="Hello, ask Zoë about kubectl.",
        temperature=0.5,
    )
    transcribe(server, languages=["zh-Hans-CN"])
    assert seen == [("de", ("n8n = n eight n", "Zoë", "kubectl"), 0.5), ("zh", (), 0)]


@pytest.mark.parametrize(
    ("options", "parameter"),
    [
        ({"response_format": "docx"}, "response_format"),
        ({"temperature": 3}, "temperature"),
        ({"timestamp_granularities": ["word"]}, "timestamp_granularities"),
        ({"language": "klingon"}, None),
        ({"file": ("a.wav", b"no audio")}, "file"),
    ],
)
def test_mistakes_get_openais_form_of_error(start, options, parameter):
    with pytest.raises(openai.BadRequestError) as refusal:
        start().client.audio.transcriptions.create(
            **{"file": noise(), "model": "whisper-1"} | options
        )
    assert (refusal.value.type, refusal.value.param) == ("invalid_request_error", parameter)


def test_a_stream_sends_the_first_words_before_the_last_are_heard(start, toy, monkeypatch):
    recognise, go, calls = type(toy._network).recognise, threading.Event(), []

    def counted(network, queries, *more, **named):
        calls.extend(queries)
        assert len(calls) < 2 or go.wait(30)
        return recognise(network, queries, *more, **named)

    audio = noise(seconds=40)
    expected = toy.transcribe(audio, guard=False).text
    monkeypatch.setattr(type(toy._network), "recognise", counted)
    events = start().client.audio.transcriptions.create(file=audio, model="stock", stream=True)
    first = next(iter(events))
    go.set()
    *deltas, done = events
    assert first.delta + "".join(event.delta for event in deltas) == done.text == expected


@pytest.mark.filterwarnings("ignore:deprecated")  # The client marks translation so.
def test_whisper_translates_and_another_model_says_that_it_cannot(start, tiny, toy_ctc, shared):
    german = (shared / "data/german/enroll/de_rhasspy-0135.opus").read_bytes()
    client = start(tiny).client
    found = client.audio.translations.create(
        file=german, model="whisper-1", response_format="verbose_json"
    )
    assert types.TranslationVerbose.model_validate(found.to_dict()).language == "english"
    assert " the " in found.text
    assert (
        " die "
        in client.audio.transcriptions.create(file=german, model="stock", language="de-AT").text
    )
    with pytest.raises(openai.BadRequestError, match="cannot translate"):
        start(adapt.load(toy_ctc)).client.audio.translations.create(file=german, model="whisper-1")


@pytest.mark.parametrize(
    ("tag", "code"), [("en-US", "en"), ("pt-BR", "pt"), ("nb", "no"), ("nn", "nn")]
)
def test_a_language_may_be_a_tag(tiny, tag, code):
    assert tiny._network.language_code(tag) == code


@pytest.fixture
def held(toy, monkeypatch):
    """The sizes of the batches. The first waits for `held.go`, or until it is given up."""
    recognise, sizes = type(toy._network).recognise, type("Sizes", (list,), {})()
    sizes.go, sizes.given_up = threading.Event(), threading.Event()

    def waiting(network, queries, *more, **named):
        sizes.extend([len(queries)] * bool(queries))
        try:
            while not sizes.go.wait(0.01):
                advance()
        except adapt.Cancelled:
            sizes.given_up.set()
            raise
        return recognise(network, queries, *more, **named)

    monkeypatch.setattr(type(toy._network), "recognise", waiting)
    yield sizes
    sizes.go.set()


def test_waiting_requests_share_a_batch_and_a_full_queue_refuses(start, profiles, request):
    server, asked = start(waiting=6), [(seed, [*profiles][seed % 2]) for seed in range(6)]
    alone = [transcribe(server, *pair).text for pair in asked]
    held = request.getfixturevalue("held")
    with ThreadPoolExecutor(6) as pool:
        answers = [pool.submit(transcribe, server, *asked[0])]
        until(lambda: held)
        answers += [pool.submit(transcribe, server, *pair) for pair in asked[1:]]
        until(lambda: server.service.transcriber._short.qsize() == 5)
        with pytest.raises(openai.RateLimitError, match="Too many recordings"):
            transcribe(server)
        held.go.set()
        assert [answer.result().text for answer in answers] == alone
    assert held == [1, 5]


def test_a_dropped_client_frees_its_work(start, held):
    server = start()
    request = requests.Request(
        "POST", f"{server.url}/v1/audio/transcriptions", files={"file": noise()}
    ).prepare()
    headers = "".join(f"{name}: {value}\r\n" for name, value in request.headers.items())
    with socket.create_connection(("127.0.0.1", urlsplit(server.url).port)) as connection:
        head = f"POST {request.path_url} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n"
        connection.sendall(head.encode() + request.body)
        until(lambda: held)
    assert held.given_up.wait(30)
    held.go.set()
    assert transcribe(server).text


def test_the_only_speaker_stays_the_default_when_another_comes(start):
    server = start()
    first, second = new_speaker(server), new_speaker(server, "Bo")
    assert [server.call("GET", path).json()["is_default"] for path in (first, second)] == [
        True,
        False,
    ]
