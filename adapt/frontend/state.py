"""What enrolment found, in a form that can be stored and used again."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint

_KIND = "frontend state"


@dataclass(frozen=True, eq=False)
class FrontendState:
    """By step, a row of `estimates` for each of the `speakers`. `state[id]` is one speaker's."""

    speakers: tuple[str, ...]
    estimates: dict[str, Tensor]

    def __getitem__(self, speaker: object) -> Self:
        row = self.rows([str(speaker)])
        return type(self)((str(speaker),), {name: x[row] for name, x in self.estimates.items()})

    def rows(self, speakers: list[str]) -> list[int]:
        numbers = {speaker: row for row, speaker in enumerate(self.speakers)}
        if unknown := sorted(set(speakers) - numbers.keys()):
            raise AdaptError(
                f"the state has no speaker {listing(unknown)}, only {listing(numbers)}"
            )
        return [numbers[speaker] for speaker in speakers]

    def to(self, device: torch.device | str) -> Self:
        return replace(self, estimates={name: x.to(device) for name, x in self.estimates.items()})

    def save(self, path: str | Path) -> None:
        details = {"kind": _KIND, "speakers": self.speakers}
        save_checkpoint(Path(path).expanduser(), Checkpoint(self.estimates, details))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        stored = load_checkpoint(Path(path).expanduser())
        if stored.details.get("kind") != _KIND:
            raise AdaptError(f"{path} is not a frontend's state")
        return cls(tuple(stored.details["speakers"]), stored.tensors)
