"""NVIDIA's streaming transducers, which hear each window through transformers' own encoder."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from adapt.formats.networks.folders import NetworkFolder, read_json
from adapt.neural.core.attention import attending_any_shape
from adapt.neural.core.speaker import Speaker
from adapt.neural.core.views import view_along
from adapt.neural.families.transducer.network import Rnnt, Transducer

_LOOK_AHEAD = "default_num_lookahead_tokens"


class Nemotron(Rnnt):
    """The multilingual one is told the language, by a prompt, or else detects it."""

    model_types = "nemotron_asr_streaming", "nemotron3_5_asr"
    runtimes, normalises, calls_layers = (), False, False

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, folder: NetworkFolder) -> None:
        super().__init__(model, extractor, tokenizer, folder)
        path = folder.path / "processor_config.json"
        settings = read_json(path) if path.is_file() else {}
        self._prompts: dict[str, int] = settings.get("prompt_dictionary", {})
        self._languages, self.written_languages = list(self._prompts), ()
        usual = getattr(model.config.encoder_config, _LOOK_AHEAD, None)
        self._look_ahead: int | None = settings.get(_LOOK_AHEAD, usual)  # Without it, it warns.

    def encoded(self, features: Sequence[Tensor]) -> list[Tensor]:
        options: dict[str, Any] = {"num_lookahead_tokens": self._look_ahead}
        if (usual := getattr(self.model.config, "default_prompt_id", None)) is not None:
            prompt = self._prompts.get(self.language or "auto", usual)
            options["prompt_ids"] = torch.tensor([prompt]).to(self.device)
        windows = (window.T[None].to(self.dtype) for window in features)
        with attending_any_shape(self.device):
            return [self.model.get_audio_features(x, **options).pooler_output[0] for x in windows]

    def _hearing(self, speaker: Speaker, language: str | None) -> Transducer:
        view = view_along(self.as_speaker(speaker), ())
        view.language = language or self.language
        return view
