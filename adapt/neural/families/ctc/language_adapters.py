"""Models such as MMS, which have small layers, an output layer and a vocabulary for each language.

Tuning leaves those layers alone, so a speaker's change holds whichever of them are in place.
"""

import copy
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
from torch import Tensor, nn

from adapt.errors import AdaptError, listing
from adapt.formats.networks.folders import NetworkFolder, read_json
from adapt.neural.families.ctc.alphabet import Alphabet

_FILE, _TOKENIZER = "adapter.{}.safetensors", "tokenizer_config.json"
_HEAD = "lm_head"


class Language(NamedTuple):
    alphabet: Alphabet
    weights: Mapping[str, Tensor]  # by their names in the model


class LanguageAdapters:
    """Each language is read when it is first asked for."""

    def __init__(self, folder: NetworkFolder, model: Any, alphabet: Alphabet) -> None:
        self._folder, self._alphabet = folder, alphabet
        self.usual: str = alphabet.tokenizer.target_lang
        loaded = {name: x for name, x in model.named_parameters() if is_of_a_language(name)}
        self._read = {self.usual: Language(alphabet, loaded)}

    def code(self, language: str | None) -> str:
        """As the model names it. The first two letters will do for the one that it was saved in."""
        known = self._alphabet.tokenizer.vocab
        if language in known:
            return str(language)
        if language in (None, self.usual[:2]):
            return self.usual
        alike = [code for code in known if code[:2] == str(language).lower()[:2]]
        raise AdaptError(f"this model has no language {language}, but {listing(alike or known)}")

    def __getitem__(self, language: str | None) -> Language:
        if (code := self.code(language)) not in self._read:
            self._read[code] = self._load(code)
        return self._read[code]

    def put_into(self, model: Any, language: str | None) -> None:
        """The model must be the caller's own. Its former tensors are not written to."""
        for name, value in self[language].weights.items():
            owner, _, own_name = name.rpartition(".")
            placed = nn.Parameter(value.to(model.get_parameter(name)), requires_grad=False)
            setattr(model.get_submodule(owner), own_name, placed)
        model.config = copy.copy(model.config)
        head = model.get_submodule(_HEAD)
        model.config.vocab_size = head.out_features = len(head.weight)

    def complete_folder(self, folder: Path, language: str | None) -> None:
        """The adapters that are on this machine go with the model, which starts in `language`."""
        for path in self._folder.path.glob(_FILE.format("*")):
            shutil.copyfile(path, folder / path.name)
        if (code := self.code(language)) != self.usual:
            usual = {name: x.cpu().contiguous() for name, x in self[self.usual].weights.items()}
            (folder / _FILE.format(self.usual)).write_bytes(safetensors.torch.save(usual))
            settings = read_json(folder / _TOKENIZER) | {"target_lang": code}
            settings.pop("added_tokens_decoder", None)  # Its numbers are the other language's.
            (folder / _TOKENIZER).write_text(f"{json.dumps(settings, indent=2)}\n")

    def _load(self, code: str) -> Language:
        path = self._folder.further_file(_FILE.format(code))
        try:
            weights = safetensors.torch.load_file(path)
        except safetensors.SafetensorError as error:
            raise AdaptError(f"cannot read {path}: {error}") from None
        usual = self._read[self.usual].weights
        if set(weights) != set(usual) or any(
            x.shape != usual[name].shape for name, x in weights.items() if _HEAD not in name
        ):
            raise AdaptError(f"{path} does not fit the model beside it")
        tokenizer = copy.deepcopy(self._alphabet.tokenizer)
        tokenizer.set_target_lang(code)
        size = len(weights[f"{_HEAD}.weight"])
        return Language(Alphabet(tokenizer, self._alphabet.blank, size), weights)


def is_of_a_language(weight_name: str) -> bool:
    return weight_name.startswith(f"{_HEAD}.") or ".adapter_layer." in weight_name
