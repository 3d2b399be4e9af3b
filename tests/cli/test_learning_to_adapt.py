import pytest
import torch

from benchmarks.runs import trained_method
from tests.cli.test_sequence_training import QUICK, SMALL_IVECTORS, dev_losses
from tests.commands import run_command

BRIEF = "warps=[1.0]", "learn.epochs=1", "learn.targets=6"


def test_learning_through_enrolment_lowers_the_loss_of_unseen_speakers(demo_run, evaluate):
    method = "adapt=eigenvoice", "enroll=cross", "enroll.utterances=1", "learn=likelihood", *BRIEF
    assert (
        "holds no eigenvoice" in run_command("evaluate", f"run={demo_run.folder}", *method).status
    )
    learnt = evaluate(*method, name="train")
    before, after = dev_losses(learnt.err)
    assert after < before
    assert learnt.results["wer"] < learnt.results["unadapted"]["wer"]
    assert evaluate(*method).hypotheses == learnt.hypotheses


@pytest.mark.parametrize(
    ("overrides", "basis", "criterion"),
    [
        (["adapt=nmf", "adapt.steps=5", "adapt.training_steps=10"], "latent", "likelihood"),
        (["adapt=basis_cmllr", "adapt.size=30", "adapt.steps=2"], "basis", "mpe"),
        (["adapt=mvn_structured", "adapt.classes=1", "adapt.refinements=0"], "bases", "mpe"),
        (["adapt=ivector_rdlt", "model=lda_mllt", *QUICK, *SMALL_IVECTORS], "loadings", "mpe"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_one_recipe_trains_each_kind_of_basis(small_run, overrides, basis, criterion):
    method = *small_run, *overrides
    start, learnt = (
        trained_method(*method, *more)[1].state_dict()
        for more in ([], [f"learn={criterion}", "learn.learning_rate=0.001", *BRIEF[1:]])
    )
    name = next(name for name in start if name.endswith(basis))
    assert not torch.equal(start[name], learnt[name])
    assert all(value.isfinite().all() for value in learnt.values())


def test_a_method_without_a_basis_is_refused(demo_run):
    status = run_command("train", f"run={demo_run.folder}", "learn=mpe").status
    assert "cmllr has no basis to learn" in status
