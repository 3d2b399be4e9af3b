"""Lightning runs every pass over data, and so chooses the device."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import nn
from torch.utils.data import DataLoader

from adapt.errors import AdaptError
from adapt.recipes.memory import release_memory
from adapt.recipes.progress import PassProgress

Batch = TypeVar("Batch")
Result = TypeVar("Result")
# Lightning's advice on these does not fit EM, or batches that are already in memory.
_EXPECTED_WARNINGS = (
    ".*does not have many workers",
    ".*`LightningModule.configure_optimizers` returned `None`",
    ".*smaller than the logging interval",
    ".*predict returned None",
    ".*LeafSpec",
)


class SinglePass(LightningModule, Generic[Batch]):
    """Calls `step` on each batch, with `modules` on the batch's device."""

    def __init__(self, step: Callable[[Batch], object], modules: Sequence[nn.Module]) -> None:
        super().__init__()
        self.step, self.moved = step, nn.ModuleList(modules)

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch.to(device) if hasattr(batch, "to") else batch

    def predict_step(self, batch: Batch) -> None:
        self.step(batch)


@dataclass(frozen=True)
class Passes:
    """Results arrive on the CPU, and modules are back there when a pass returns."""

    make_trainer: Callable[..., Trainer] = Trainer

    def map(
        self,
        description: str,
        step: Callable[[Batch], Result],
        batches: Sequence[Batch],
        *modules: nn.Module,
    ) -> list[Result]:
        results: list[Result] = []
        self._visit(
            description, lambda batch: results.append(_on_cpu(step(batch))), batches, modules
        )
        return results

    def sum(
        self,
        description: str,
        step: Callable[[Batch], Result],
        batches: Sequence[Batch],
        *modules: nn.Module,
    ) -> Result:
        total: Any = None

        def add(batch: Batch) -> None:
            nonlocal total
            total = step(batch) if total is None else total + step(batch)

        self._visit(description, add, batches, modules)
        return _on_cpu(total)

    def fit(
        self, description: str, module: LightningModule, batches: Sequence[Any], epochs: int
    ) -> None:
        """`batches` is read afresh in each epoch, so the module may replace its items."""
        with self._trainer(description, len(batches) * epochs, max_epochs=epochs) as trainer:
            trainer.fit(module, _loader(batches))

    def _visit(
        self,
        description: str,
        step: Callable[[Batch], object],
        batches: Sequence[Batch],
        modules: Sequence[nn.Module],
    ) -> None:
        with self._trainer(description, len(batches), logger=False) as trainer:
            trainer.predict(SinglePass(step, modules), _loader(batches), return_predictions=False)

    @contextmanager
    def _trainer(self, description: str, steps: int, **options: Any) -> Iterator[Trainer]:
        release_memory()
        gradients = torch.set_grad_enabled(torch.is_grad_enabled())  # `fit` leaves them on.
        with gradients, PassProgress(description, steps) as progress, warnings.catch_warnings():
            for message in _EXPECTED_WARNINGS:
                warnings.filterwarnings("ignore", message)
            trainer = self.make_trainer(
                callbacks=[progress],
                enable_progress_bar=False,
                enable_model_summary=False,
                enable_checkpointing=False,
                inference_mode=False,
                **options,
            )
            if trainer.world_size > 1:
                raise AdaptError("training and evaluation use one process; set trainer.devices=1")
            yield trainer


def _on_cpu(result: Any) -> Any:
    return result.to("cpu") if hasattr(result, "to") else result


def _loader(batches: Any) -> DataLoader[Any]:
    return DataLoader(batches, batch_size=None, collate_fn=lambda batch: batch)
