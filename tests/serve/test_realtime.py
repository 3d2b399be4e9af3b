"""OpenAI's realtime transcription, through its official client, whose types check every event."""

import base64
import io

import pytest
import soundfile
import torch
from openai.types.realtime import RealtimeServerEvent
from pydantic import TypeAdapter

from adapt.formats.audio import resample
from tests.networks import noise_of

pytestmark = pytest.mark.usefixtures("clock")
valid = TypeAdapter(RealtimeServerEvent).validate_json
WORDS = "conversation.item.input_audio_transcription"


def connected(server):
    return server.client.realtime.connect(
        extra_query={"intent": "transcription"},
        websocket_connection_options={"proxy": None},
        max_retries=0,
    )


def events_until(connection, kind):
    events = [valid(connection.recv_bytes())]
    while events[-1].type != kind:
        assert events[-1].type != "error", events[-1]
        events.append(valid(connection.recv_bytes()))
    return events


def configure(connection, **given):
    connection.session.update(session={"type": "transcription", "audio": {"input": given}})
    return events_until(connection, "session.updated")[-1].session.audio.input


def append(connection, samples, rate=24000, subtype="PCM_16"):
    samples = resample(samples, 16000, rate).numpy()
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format="RAW")
    connection.input_audio_buffer.append(audio=base64.b64encode(file.getvalue()).decode())


def test_a_pause_ends_each_turn(start, tiny, clear_sentences):
    with connected(start(tiny)) as connection:
        configure(connection, transcription={"model": "gpt-4o-transcribe", "language": "en-US"})
        turns = []
        for sentence in clear_sentences:
            append(connection, torch.cat([torch.zeros(8000), sentence, torch.zeros(32000)]))
            turns.append(events_until(connection, f"{WORDS}.completed"))
    for events, word in zip(turns, ("think", "world"), strict=True):
        kinds = [
            event.type.rpartition(".")[2] for event in events if event.type != f"{WORDS}.delta"
        ]
        assert kinds == ["speech_started", "speech_stopped", "committed", "added", "completed"]
        assert "".join(getattr(event, "delta", "") for event in events) == events[-1].transcript
        assert word in events[-1].transcript
        assert len({event.item_id for event in events if hasattr(event, "item_id")}) == 1
    (committed,) = (x for x in turns[1] if x.type == "input_audio_buffer.committed")
    assert committed.previous_item_id == turns[0][-1].item_id
    assert turns[1][0].audio_start_ms == pytest.approx(
        3000 + len(clear_sentences[0]) / 16 + 300, abs=400
    )


@pytest.mark.parametrize(
    ("form", "how"),
    [({"type": "audio/pcm", "rate": 24000}, ()), ({"type": "audio/pcmu"}, (8000, "ULAW"))],
)
def test_without_turn_detection_a_commit_ends_a_turn_and_a_clear_drops_it(start, form, how):
    with connected(start()) as connection:
        configure(connection, turn_detection=None)
        assert configure(connection, format=form).turn_detection is None
        append(connection, noise_of(0.3), *how)
        connection.input_audio_buffer.clear()
        append(connection, noise_of(1), *how)
        connection.input_audio_buffer.commit()
        *earlier, done = events_until(connection, f"{WORDS}.completed")
    assert (earlier[0].type, done.usage.seconds) == ("input_audio_buffer.cleared", 1)
    assert done.transcript


def test_a_mistake_gets_an_error_and_the_session_goes_on(start):
    def update(**given):
        return {
            "type": "session.update",
            "session": {"type": "transcription", "audio": {"input": given}},
        }

    mistakes = [
        {"type": "input_audio_buffer.commit", "event_id": "mine"},
        {"type": "response.create"},
        {"type": "input_audio_buffer.append", "audio": "a"},
        update(transcription={"model": "nobody"}),
        update(transcription={"language": "klingon"}),
        update(format={"type": "audio/pcm", "rate": 5}),
    ]
    with connected(start()) as connection:
        for mistake in mistakes:
            connection.send(mistake)
        errors = [events_until(connection, "error")[-1].error for _ in mistakes]
        assert configure(connection).transcription.model == "whisper-1"
    assert (errors[0].code, errors[0].event_id) == ("input_audio_buffer_commit_empty", "mine")
    assert errors[3].code == "model_not_found"
