"""What a client of OpenAI's realtime transcription sends, as far as it is read here."""

from typing import Annotated, Any, Literal

from pydantic import Base64Bytes, BaseModel, Field, TypeAdapter

from adapt.serve.service import LONGEST_PROMPT
from adapt.serve.store import DEFAULT


class AudioFormat(BaseModel):
    type: Literal["audio/pcm", "audio/pcmu", "audio/pcma"] = "audio/pcm"
    rate: int | None = 24000

    @property
    def sample_rate(self) -> int:
        return (self.rate or 24000) if self.type == "audio/pcm" else 8000


class Transcription(BaseModel):
    model: str | None = DEFAULT
    language: str | None = None
    languages: list[str] | None = None
    prompt: str | None = Field(None, max_length=LONGEST_PROMPT)
    keywords: list[str] | None = None


class TurnDetection(BaseModel):
    type: Literal["server_vad", "semantic_vad"] = "server_vad"
    silence_duration_ms: int | None = Field(None, ge=0)


class AudioInput(BaseModel):
    format: AudioFormat | None = AudioFormat()
    transcription: Transcription | None = Transcription(prompt=None)
    turn_detection: TurnDetection | None = TurnDetection(silence_duration_ms=None)


class Audio(BaseModel):
    input: AudioInput = AudioInput()


class Session(BaseModel):
    type: Literal["transcription"] = "transcription"
    audio: Audio = Audio()
    include: list[Literal["item.input_audio_transcription.logprobs"]] | None = None

    def updated(self, update: "Session") -> "Session":
        """What an update does not name stays."""

        def merged(old: Any, new: Any) -> Any:
            if not (isinstance(old, dict) and isinstance(new, dict)):
                return new
            return old | {key: merged(old.get(key), value) for key, value in new.items()}

        return Session(**merged(self.model_dump(), update.model_dump(exclude_unset=True)))


class _Event(BaseModel):
    event_id: str | None = None


class SessionUpdate(_Event):
    type: Literal["session.update"]
    session: Session


class Append(_Event):
    type: Literal["input_audio_buffer.append"]
    audio: Base64Bytes


class Commit(_Event):
    type: Literal["input_audio_buffer.commit"]


class Clear(_Event):
    type: Literal["input_audio_buffer.clear"]


ClientEvent = SessionUpdate | Append | Commit | Clear
read_event = TypeAdapter[ClientEvent](
    Annotated[ClientEvent, Field(discriminator="type")]
).validate_json
