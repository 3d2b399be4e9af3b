import re

QUICK = "adapt.regions=8", "adapt.training.epochs=1", "warps=[0.93,1.0]"
SMALL_IVECTORS = "adapt.ivectors.size=8", "adapt.ivectors.gaussians=16"


def dev_losses(log):
    return [float(loss) for loss in re.findall(r"dev: (\S+) a frame", log)]


def test_ivector_rdlt_helps_without_labels_and_shares_its_lattices(evaluate):
    method = "model=lda_mllt", "adapt=ivector_rdlt", *QUICK, *SMALL_IVECTORS
    done = evaluate(*method, name="train")
    assert done.results["wer"] < done.results["unadapted"]["wer"]
    assert re.search(r"training lattices: oracle WER [\d.]+%, depth [\d.]+", done.err)
    assert evaluate(*method, "enroll.supervised=true").hypotheses == done.hypotheses

    twice = evaluate(
        "model=lda_mllt", "adapt=rdlt", *QUICK, "adapt.training.rounds=2", name="train"
    )
    assert (twice.err.count("lattices: reusing"), twice.err.count("lattices: done")) == (2, 2)
    before, after, *_ = dev_losses(twice.err)
    assert after < before


def test_joint_rdlt_on_sat_includes_cmllr_and_discards_a_ruinous_epoch(demo_run, evaluate):
    ruinous = "adapt.training.learning_rate=0.1", "adapt.training.epochs=3"
    done = evaluate(
        "adapt=rdlt_ivector_joint",
        "adapt.own_features=true",
        *QUICK,
        *SMALL_IVECTORS,
        *ruinous,
        name="train",
    )
    before, after = dev_losses(done.err)
    assert after > before
    assert done.results["wer"] < 0.7 * demo_run.results["unadapted"]["wer"]


def test_lattices_hold_better_paths_than_the_best_one(evaluate):
    results = evaluate("adapt=none", "decode.lattice_beam=6").results
    assert results["lattices"]["oracle_wer"] < 0.7 * results["wer"]
    assert results["lattices"]["depth"] > 1
