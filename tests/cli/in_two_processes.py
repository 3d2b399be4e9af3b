"""Trains with the commands' own code, in batches so small that two processes get unequal shares.

Lightning starts the second process by running this file again.
"""

import json
import os
import sys
from pathlib import Path

import torch

from adapt.cli import commands
from adapt.data import batching
from adapt.recipes.engine import processes
from adapt.recipes.gmm import viterbi_training
from adapt.recipes.learning import sequence_training

BATCH_FRAMES = 1  # So each speaker is a batch.


def watch(setattr, notes):
    """Notes the utterances and the statistics of the first EM iteration."""
    training = viterbi_training.ViterbiTraining
    accumulate, update = training.accumulate, training.update

    def noting_utterances(self, batch):
        if "counts" not in notes:
            notes.setdefault("ids", []).extend(u.id for u in batch.speech.utterances)
        return accumulate(self, batch)

    def noting_statistics(self, statistics):
        if "counts" not in notes:
            notes.update(
                counts=statistics.gaussians.counts.tolist(), sums=statistics.gaussians.sums.tolist()
            )
        update(self, statistics)

    setattr(training, "accumulate", noting_utterances)
    setattr(training, "update", noting_statistics)
    setattr(batching, "_BATCH_FRAMES", BATCH_FRAMES)
    setattr(sequence_training, "_STEP_FRAMES", 2000)


if __name__ == "__main__":
    torch.set_num_threads(1)
    watch(setattr, notes := {})
    folder, *jobs = json.loads(os.environ["JOBS"])
    for overrides in jobs:
        sys.argv[1:] = overrides
        commands.train()
    Path(folder, f"{processes.rank()}.json").write_text(json.dumps(notes))
