"""The places in a model where a speaker's terms attach."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

from torch import Tensor, nn

from adapt.errors import AdaptError


class Sites(NamedTuple):
    """Modules by their names in the model, with their sizes."""

    first: str  # the layer that reads frames
    spectral: bool  # whether those are log mel bins (B, D, T), and not learnt features (B, T, D)
    frame_size: int  # Where the layer reads several bands of frequency, it is that of one.
    width: int  # of the hidden states
    norms: dict[str, int]
    feed_forward: dict[str, tuple[int, int]]  # inputs and outputs
    hidden_units: dict[str, int]  # the layers that read those blocks' hidden units, and how many
    linear: dict[str, tuple[int, int]]  # all that a whole change of voice may reach

    @classmethod
    def of(
        cls,
        model: nn.Module,
        *,
        first: nn.Conv1d | nn.Linear,
        encoder: nn.Module,
        widening: str,
        narrowing: str,
        linear: Iterable[nn.Module] | None = None,
    ) -> Self:
        """In the `encoder`, a feed-forward block's layers are called `widening` and `narrowing`.

        `linear` is by default those blocks.
        """
        names = {module: name for name, module in model.named_modules()}
        inside = list(encoder.modules())
        width, frame_size = first.weight.shape[:2]
        norms = (x for x in inside if isinstance(x, nn.LayerNorm) and x.bias is not None)

        def shapes(layers: Iterable[nn.Module]) -> dict[str, tuple[int, int]]:
            chosen = (layer for layer in layers if isinstance(layer, nn.Linear))
            return {names[layer]: (layer.in_features, layer.out_features) for layer in chosen}

        blocks = shapes(x for x in inside if names[x].endswith((f".{widening}", f".{narrowing}")))
        return cls(
            names[first],
            isinstance(first, nn.Conv1d),
            frame_size,
            width,
            {names[norm]: width for norm in norms if norm.normalized_shape == (width,)},
            blocks,
            {name: units for name, (units, _) in blocks.items() if name.endswith(f".{narrowing}")},
            blocks if linear is None else shapes(linear),
        )

    def frames_in(self, model: nn.Module, run: Callable[[], Any]) -> Tensor:
        """(B, T, D): what `run` gives the `model`'s first layer. It is stopped there."""

        def stop(_: nn.Module, inputs: tuple[Tensor, ...]) -> None:
            raise _Reached(inputs[0].mT if self.spectral else inputs[0])

        try:
            with model.get_submodule(self.first).register_forward_pre_hook(stop, prepend=True):
                run()
        except _Reached as reached:
            return reached.args[0]
        raise AdaptError(f"this model never runs its layer {self.first}")


class _Reached(Exception):
    """Not an error: it ends a forward pass early."""
