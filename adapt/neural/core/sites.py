"""The places in a model where a speaker's terms attach."""

from typing import Any, NamedTuple, Self

from torch import nn

from adapt.errors import AdaptError

# The two layers of a feed-forward block, as Whisper and the wav2vec2 family name them.
_WIDENING, _NARROWING = (".fc1", ".intermediate_dense"), (".fc2", ".output_dense")


class Sites(NamedTuple):
    """Modules by their names in the model, with their sizes."""

    first: str  # the layer that reads frames
    spectral: bool  # whether those are log mel bins (B, D, T), and not learnt features (B, T, D)
    frame_size: int
    width: int  # of the hidden states
    norms: dict[str, int]
    feed_forward: dict[str, tuple[int, int]]  # inputs and outputs
    linear: dict[str, tuple[int, int]]  # likewise; in Whisper also attention, and the decoder

    @classmethod
    def of(cls, model: Any) -> Self:
        """A CTC model's attention is left alone: some read its weights without calling it."""
        encoder = getattr(model.base_model, "encoder", None)
        projection = getattr(model.base_model, "feature_projection", None)
        first = getattr(encoder, "conv1", getattr(projection, "projection", None))
        names = {module: name for name, module in model.named_modules()}
        inside = list(encoder.modules()) if encoder is not None else []
        blocks = [layer for layer in inside if names[layer].endswith(_WIDENING + _NARROWING)]
        if not blocks or not isinstance(first, nn.Conv1d | nn.Linear):
            raise AdaptError(
                f"the papers' methods cannot attach to a model of type {model.config.model_type}; "
                "use adapt=tune_ctc"
            )
        width, frame_size = first.weight.shape[:2]
        norms = (x for x in inside if isinstance(x, nn.LayerNorm) and x.bias is not None)
        spectral = isinstance(first, nn.Conv1d)
        linear = [x for x in model.base_model.modules() if isinstance(x, nn.Linear)]

        def shapes(layers: list[nn.Linear]) -> dict[str, tuple[int, int]]:
            return {names[layer]: (layer.in_features, layer.out_features) for layer in layers}

        return cls(
            names[first],
            spectral,
            frame_size,
            width,
            {names[norm]: width for norm in norms if norm.normalized_shape == (width,)},
            shapes(blocks),
            shapes(linear if spectral else blocks),
        )

    @property
    def hidden_units(self) -> dict[str, int]:
        """The layers that read the feed-forward blocks' hidden units, and how many those are."""
        return {name: x for name, (x, _) in self.feed_forward.items() if name.endswith(_NARROWING)}
