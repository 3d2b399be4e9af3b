"""The rows, in the order of their worth. Nothing here loads torch, so nothing here can crash."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

GPU_SECONDS = 480
START_SECONDS = 20  # for the imports and the device's start
PRECISIONS = "float32", "bfloat16", "float16"
_COMMANDS = "hydra", "lightning", "kaldifst", "kaldialign", "soundfile", "striprtf", "chardet"
_NETWORKS = *_COMMANDS, "transformers", "rapidfuzz", "psutil", "silero_vad"
_DEMO = "espeakng_loader"


class Setting(NamedTuple):
    device: str
    scratch: Path
    source: str | None = None
    overrides: tuple[str, ...] = ()  # of the corpus


class Row(NamedTuple):
    name: str
    seconds: int  # that the plan gives it on a GPU
    work: str  # a generator of findings, which takes a `Bench` and the `arguments`
    arguments: tuple[Any, ...] = ()
    packages: tuple[str, ...] = ()
    needs_speech: bool = True

    def needs(self, setting: Setting) -> tuple[str, ...]:
        """The packages. One of them speaks the corpus, unless another is named."""
        has_speech = any(x.startswith("data=") and x != "data=demo" for x in setting.overrides)
        return self.packages + (_DEMO,) * (self.needs_speech and not has_speech)


def _row(name: str, seconds: int, work: str, packages: Sequence[str], *arguments: Any) -> Row:
    module = work.partition(".")[0]
    return Row(
        name, seconds, f"{__package__}.{work}", arguments, tuple(packages), module != "kernel_rows"
    )


_KERNELS: tuple[str, ...] = (
    "scores",
    "gradients",
    "speakers",
    "alignment",
    "lattices",
    "row_updates",
    "beam_search",
)
_KERNELS += ("transducer",)
_METHODS = {
    **dict.fromkeys(("cmllr", "basis_cmllr", "eigenvoice", "nmf", "eigen_mllr"), 6),
    **dict.fromkeys(("mvn_structured", "reconstruct"), 12),
    **dict.fromkeys(("rdlt_ivector_joint", "mpe"), 16),
}
_SHAPES = {"tiny": 8, "small": 12, "turbo": 25}
ROWS = [
    *(_row(f"kernel.{x}", 4, f"kernel_rows.{x}", ["triton", "numba"]) for x in _KERNELS),
    *(_row(f"api.{x}", 10, "api_rows.verbs", _NETWORKS, x, False) for x in PRECISIONS),
    *(_row(f"generate.{x}", n, "peer_rows.generate", _NETWORKS, x) for x, n in _SHAPES.items()),
    *(_row(f"lora.{x}", n, "peer_rows.lora", [*_NETWORKS, "peft"], x) for x, n in _SHAPES.items()),
    _row("parakeet", 30, "transducer_rows.parakeet", _NETWORKS),
    _row("gmm.training", 35, "gmm_rows.training", _COMMANDS),
    *(_row(f"gmm.{x}", n, "gmm_rows.method", _COMMANDS, x) for x, n in _METHODS.items()),
    _row("frontend", 15, "frontend_rows.forwards_and_backwards", _COMMANDS),
    _row("lightning.mean_voice", 15, "training_rows.training", _NETWORKS, "mean_voice"),
    _row("lightning.prior", 20, "training_rows.training", _NETWORKS, "everyone"),
    *(_row(f"api_with_prior.{x}", 10, "api_rows.verbs", _NETWORKS, x, True) for x in PRECISIONS),
    _row("ct2", 5, "api_rows.ct2", [*_NETWORKS, "ctranslate2"]),
    _row(
        "server",
        15,
        "api_rows.server",
        [*_NETWORKS, "fastapi", "uvicorn", "websockets", "openai", "av"],
    ),
    _row("graph", 10, "api_rows.graph", _NETWORKS),
    # It is the last, and takes all the time that is left.
    _row(
        "tests", 50, "pytest_rows.gpu_tests", [*_NETWORKS, "pytest", "xdist", "hypothesis", _DEMO]
    ),
]


def rows_named(names: Sequence[str], source: str | None) -> list[Row]:
    """With no names, all. A real `source` is timed in the place of the random Whisper tiny."""
    rows = [
        row._replace(name=row.name.replace(".tiny", ".source")) if source else row for row in ROWS
    ]

    def is_meant(row: Row, name: str) -> bool:
        return name in (row.name, row.name.partition(".")[0])

    names = [part for name in names for part in name.split(",")]
    if unknown := [name for name in names if not any(is_meant(row, name) for row in rows)]:
        raise ValueError(f"there is no row {unknown[0]}; --help lists them")
    return [row for row in rows if not names or any(is_meant(row, name) for name in names)]
