"""Lightning runs every pass over data, and so chooses the devices and starts the processes."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import nn
from torch.utils.data import DataLoader

from adapt.kernels.core.threads import SideBySide
from adapt.lazy import Lazy
from adapt.methods.core.descent import GRADIENT_LIMIT, Descent
from adapt.methods.core.runner import Runner, Step
from adapt.recipes.engine import processes, slurm
from adapt.recipes.engine.curves import Curves
from adapt.recipes.engine.descending import Descending
from adapt.recipes.engine.memory import release_memory
from adapt.recipes.engine.progress import PassProgress
from adapt.recipes.engine.reading_ahead import ReadingAhead
from adapt.recipes.engine.scratch import Scratch, Spool
from adapt.recipes.engine.sharding import ShardedModule, ShardedStrategy, Turn, turns
from adapt.recipes.engine.termination import Termination

Batch = TypeVar("Batch")
Result = TypeVar("Result")
_RESIDENT_BYTES, _RESIDENT_SHARE = 1 << 30, 0.25  # of the host's memory; of a GPU's free memory
# Lightning's advice on these does not fit EM, or batches that are read as fast as ours.
_EXPECTED_WARNINGS = (
    ".*does not have many workers",
    ".*`LightningModule.configure_optimizers` returned `None`",
    ".*smaller than the logging interval",
    ".*predict returned None",
    ".*LeafSpec",
    ".*module.s. in eval mode",
    ".*`srun` command is available",
)


class SinglePass(ShardedModule):
    """Gives `calls` the `step` of each index and batch, with `modules` on the batch's device."""

    def __init__(
        self, step: Callable[[int, Any], Any], calls: SideBySide[Any], modules: Sequence[nn.Module]
    ) -> None:
        super().__init__()
        self.step, self.calls, self.moved = step, calls, nn.ModuleList(modules)

    def predict_step(self, turn: Turn[Any]) -> None:
        if turn.batch is not None:
            self.calls.add(partial(self.step, turn.index, turn.batch))

    def on_predict_epoch_end(self) -> None:
        self.calls.finish()


@dataclass(frozen=True)
class Passes:
    """Each process takes a share of the batches, and gets the results of all.

    Results arrive on the CPU, and modules are back there when a pass returns. Use it in `with`.
    """

    make_trainer: Callable[..., Trainer] = Trainer
    scratch: Scratch = field(default_factory=lambda: Scratch(Path(tempfile.gettempdir())))
    curves: Curves = field(default_factory=Curves)  # gets what modules log in `fit`
    side_by_side: bool = False  # On a CPU, steps may run in several threads at once.

    def __enter__(self) -> Self:
        if self.process_count > 1:
            self.map("start", lambda _: None, [0])
            if processes.rank():
                logging.getLogger("adapt").setLevel(logging.ERROR)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            processes.gather(None)  # Others may still be reading.
        self.scratch.close()

    @property
    def process_count(self) -> int:
        return self._trainer(logger=False).world_size

    def has_room(self, size: int) -> bool:
        """Whether batches of `size` bytes in all may stay on the device between passes."""
        trainer = self._trainer(logger=False)
        if trainer.world_size > 1:  # A process may need a batch that another has made.
            return False
        if (device := trainer.strategy.root_device).type == "cuda":
            return size <= _RESIDENT_SHARE * torch.cuda.mem_get_info(device)[0]
        return size <= _RESIDENT_BYTES

    def mixed_precision(self) -> dict[str, str]:
        """The options of `fit` that give it on CUDA, unless the user has chosen a precision."""
        trainer = self._trainer(logger=False)
        if trainer.strategy.root_device.type != "cuda" or trainer.precision != "32-true":
            return {}
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return {"precision": "bf16-mixed" if native else "16-mixed"}

    def map(
        self,
        description: str,
        step: Callable[[Batch], Result],
        batches: Sequence[Batch],
        *modules: nn.Module,
    ) -> list[Result]:
        local: dict[int, Result] = {}

        def add(index: int, batch: Batch) -> None:
            local[index] = processes.on_cpu(step(batch))

        self._visit(description, add, batches, modules)
        found = {
            index: result for part in processes.gather(local) for index, result in part.items()
        }
        return [found[index] for index in range(len(batches))]

    def keep(
        self,
        description: str,
        step: Callable[[Batch], Result],
        batches: Sequence[Batch],
        *modules: nn.Module,
        resident: bool = False,
    ) -> Spool[Result]:
        """As `map`, for results that grow with the corpus.

        They wait on disk or, if `resident`, on their device. Ask `has_room` first.
        """
        spool = self.scratch.spool(len(batches), resident=resident)

        def add(index: int, batch: Batch) -> None:
            spool[index] = step(batch)

        self._visit(description, add, batches, modules)
        processes.gather(None)
        return spool

    def sum(
        self,
        description: str,
        step: Callable[[Batch], Result],
        batches: Sequence[Batch],
        *modules: nn.Module,
    ) -> Result:
        total: Any = None

        def add(result: Result) -> None:
            nonlocal total
            total = processes.accumulated(total, result)

        self._visit(description, lambda _, batch: step(batch), batches, modules, add)
        return processes.total([total])

    def fit(
        self,
        description: str,
        module: LightningModule,
        batches: Sequence[Any],
        epochs: int,
        **options: Any,
    ) -> None:
        """`batches` is read afresh in each epoch, so the module may replace its items.

        An ordinary module gets plain DDP, where the last step is filled up with early batches.
        """
        steps = dealt = turns(batches)
        if not isinstance(module, ShardedModule):
            steps = Lazy(
                lambda t: batches[t.index % len(batches)] if t.batch is None else t.batch, dealt
            )
        logger = self.curves.logger(description)
        with self._running(
            description, len(steps) * epochs, max_epochs=epochs, logger=logger, **options
        ) as trainer:
            trainer.fit(module, _loader(steps, trainer, module))
        processes.gather(None)

    def _visit(
        self,
        description: str,
        step: Callable[[int, Batch], object],
        batches: Sequence[Batch],
        modules: Sequence[nn.Module],
        collect: Callable[[Any], object] = lambda _: None,
    ) -> None:
        steps = turns(batches)
        with self._running(description, len(steps), logger=False) as trainer:
            overlap = self.side_by_side and trainer.strategy.root_device.type == "cpu"
            module = SinglePass(step, SideBySide(len(steps) * overlap, collect), modules)
            trainer.predict(module, _loader(steps, trainer, module), return_predictions=False)

    @contextmanager
    def _running(self, description: str, steps: int, **options: Any) -> Iterator[Trainer]:
        release_memory()
        gradients = torch.set_grad_enabled(torch.is_grad_enabled())  # `fit` leaves them on.
        with gradients, PassProgress(description, steps) as progress, _without_advice():
            yield self._trainer(callbacks=[progress, Termination()], **options)

    def _trainer(self, **options: Any) -> Trainer:
        options |= {
            "enable_progress_bar": False,
            "enable_model_summary": False,
            "enable_checkpointing": False,
            "inference_mode": False,
            "use_distributed_sampler": False,
            # Under Slurm, Lightning would resume each pass from any hpc_ckpt_N.ckpt in this folder.
            "default_root_dir": self.scratch.parent / ".no-checkpoints",
        }
        with _without_advice():
            trainer = self.make_trainer(**options, **slurm.trainer_options())
            if trainer.world_size == 1:
                return trainer
            options |= slurm.trainer_options(trainer.num_devices, trainer.num_nodes)
            return self.make_trainer(**options, strategy=ShardedStrategy())


class PassRunner(Runner):
    """The passes of a method, which needs `modules` on the batches' device."""

    def __init__(self, passes: Passes, description: str, *modules: nn.Module) -> None:
        super().__init__(lambda step, batches: passes.map(description, step, batches, *modules))
        self.passes, self.description, self.modules = passes, description, modules

    def keep(self, step: Step, batches: Sequence[Any]) -> Sequence[Any]:
        return self.passes.keep(self.description, step, batches, *self.modules)

    def sum(self, step: Step, batches: Sequence[Any]) -> Any:
        return self.passes.sum(self.description, step, batches, *self.modules)

    def descend(self, descent: Descent) -> None:
        module, options = Descending(descent, self.modules), {"gradient_clip_val": GRADIENT_LIMIT}
        self.passes.fit(descent.name, module, descent.examples, 1, **options)


@contextmanager
def _without_advice() -> Iterator[None]:
    with warnings.catch_warnings():
        for message in _EXPECTED_WARNINGS:
            warnings.filterwarnings("ignore", message)
        yield


def _loader(batches: Any, trainer: Trainer, module: LightningModule) -> Iterable[Any]:
    """On a CPU the steps take all cores, so nothing would be gained by reading ahead."""
    if trainer.strategy.root_device.type == "cpu":
        return DataLoader(batches, batch_size=None, collate_fn=lambda batch: batch)
    if isinstance(module, ShardedModule):
        return ReadingAhead(batches, module.prepare_ahead)
    return ReadingAhead(batches)
