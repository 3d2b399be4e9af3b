"""MLLR of the means, with a regression-class tree (Leggetter and Woodland, 1995)."""

from typing import Literal, get_args

import torch

from adapt.errors import require_choice, require_positive
from adapt.hmm.acoustic_model import AcousticModel
from adapt.methods.affine.affine_adapter import row_patterns
from adapt.methods.mixtures.occupancy import OccupancyStatistics
from adapt.methods.mixtures.regression import RegressionAdapter, RegressionState, ridged

Form = Literal["full", "block", "diagonal"]


class Mllr(RegressionAdapter):
    """Maximum likelihood linear regression: an affine transform for each class of means.

    Each class takes the transform of the lowest node above it that has enough frames.

    That is `frames_per_parameter` frames for each free value in a row of the transform.
    """

    late_settings = "form", "blocks", "frames_per_parameter", "iterations"

    def __init__(
        self,
        form: Form = "full",
        *,
        classes: int = 8,
        blocks: int = 3,
        frames_per_parameter: float = 20.0,
        iterations: int = 2,
    ) -> None:
        super().__init__(classes, iterations)
        require_choice("the MLLR form", form, get_args(Form))
        require_positive(blocks=blocks, frames_per_parameter=frames_per_parameter)
        self.form, self.blocks, self.frames_per_parameter = form, blocks, frames_per_parameter

    def _solve(self, model: AcousticModel, statistics: OccupancyStatistics) -> RegressionState:
        leaves = self._regression(model, statistics)
        size, device = leaves.linear.shape[2], leaves.linear.device
        pattern = row_patterns(size, self.blocks, device)[get_args(Form).index(self.form)]
        free = torch.nn.functional.pad(pattern, (0, 1), value=True)
        needed = self.frames_per_parameter * free.sum(1).max()
        changes = torch.zeros_like(leaves.linear[:, :1])
        for depth in range(self.classes.bit_length()):
            level = leaves.merged(1 << depth)
            system = ridged(level.quadratic * (free[:, :, None] & free[:, None]))
            solved = torch.linalg.solve_ex(system, (level.linear * free)[..., None]).result[..., 0]
            inherited = changes.repeat_interleave(2 if depth else 1, dim=1)
            changes = solved.where(level.counts[..., None, None] >= needed, inherited)
        counts = statistics.counts.sum(1)
        adapted = leaves.counts.sum(1) >= needed
        return RegressionState(counts, torch.zeros_like(counts), changes, adapted)
