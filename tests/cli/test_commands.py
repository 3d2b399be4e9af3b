import json
import shlex
import shutil

import kaldialign
import numpy as np
import pytest
import soundfile

from adapt.formats.checkpoint import load_checkpoint
from tests.commands import run_command


def table(path):
    return {line.split()[0]: line.split()[1:] for line in path.read_text().splitlines()}


def copy_split(demo_run, split, folder, count):
    """The first utterances of a demo split, as a Kaldi folder with its own audio."""
    (folder / "audio").mkdir(parents=True)
    for name in ("wav.scp", "text", "utt2spk"):
        lines = (demo_run.corpus / split / name).read_text().splitlines(keepends=True)
        (folder / name).write_text("".join(lines[:count]))
    for (file,) in table(folder / "wav.scp").values():
        shutil.copy(demo_run.corpus / file, folder / file)
    return sorted(table(folder / "text"))


def test_the_demo_shows_adaptation_helping_and_says_it_is_synthetic(demo_run):
    results = demo_run.results
    assert results["wer"] < 0.7 * results["unadapted"]["wer"]
    assert results["synthetic"]
    for shown in ("synthetic", f"{results['wer']:.2f}", f"{results['unadapted']['wer']:.2f}"):
        assert shown in demo_run.out
    assert all(entry["gain"] > 0 for entry in results["enrollments"].values())
    assert (results["seed"], results["config"]["adapt"]["form"]) == (0, "full")
    assert {"mono", "sat", "first_pass", "adapted_pass"} <= results["timings"].keys()


def test_the_reported_errors_are_those_of_hyp_txt(demo_run):
    said, found = table(demo_run.corpus / "test" / "text"), table(demo_run.folder / "out/hyp.txt")
    assert said.keys() == found.keys()
    errors = sum(kaldialign.edit_distance(said[key], found[key])["total"] for key in said)
    assert demo_run.results["errors"] == errors
    assert sum(scores["errors"] for scores in demo_run.results["speakers"].values()) == errors


def test_a_second_method_trains_nothing_and_none_is_the_first_pass(demo_run, evaluate):
    results = evaluate("adapt=none", name="train").results
    assert results["timings"] == {}
    assert results["errors"] == demo_run.results["unadapted"]["errors"]


@pytest.mark.parametrize("model", ["mono", "tri", "lda_mllt"])
def test_the_models_on_the_way_to_sat_can_be_adapted(evaluate, model):
    results = evaluate(f"model={model}", "data.test=dev").results
    assert results["wer"] < results["unadapted"]["wer"] < 60


def test_short_enrolment_falls_back_and_names_the_utterances(evaluate):
    done = evaluate("enroll=utterance")
    name, cause = next(iter(done.results["fallbacks"].items()))
    assert "instead of full: only" in cause
    assert f"{name}: {cause}" in done.err


def test_only_supervised_enrolment_reads_the_transcripts(demo_run, evaluate, tmp_path):
    ids = copy_split(demo_run, "test", tmp_path / "own", 14)
    test = f"data.test={tmp_path / 'own'}"
    before = evaluate(test, "enroll.rounds=2"), evaluate(test, "enroll.supervised=true")
    (tmp_path / "own" / "text").write_text("".join(f"{key} MOON\n" for key in ids))
    assert evaluate(test, "enroll.supervised=true").hypotheses != before[1].hypotheses
    (tmp_path / "own" / "text").unlink()
    blind = evaluate(test, "enroll.rounds=2")
    assert blind.hypotheses == before[0].hypotheses
    assert (blind.results["wer"], blind.results["unscored"]) == (None, ids)


def test_test_utterances_that_fail_are_named_and_count_as_errors(demo_run, evaluate, tmp_path):
    folder = tmp_path / "own"
    missing, corrupt, short, *_ = ids = copy_split(demo_run, "test", folder, 6)
    (folder / "audio" / f"{missing}.wav").unlink()
    (folder / "audio" / f"{corrupt}.wav").write_text("not audio")
    soundfile.write(folder / "audio" / f"{short}.wav", np.zeros(10), 16000)
    with (folder / "text").open("a") as text:
        text.write("unlisted BAT ZEBRA\n")
    done, said = evaluate(f"data.test={folder}"), table(folder / "text")
    failed = {missing, corrupt, short, "unlisted"}
    assert done.results["failed"].keys() == failed
    assert done.results["words"] == sum(map(len, said.values()))
    assert done.results["deletions"] >= sum(len(said[key]) for key in failed)
    assert [line.split()[0] for line in done.hypotheses.splitlines()] == [*ids, "unlisted"]
    for name in (f"{missing}.wav", f"{corrupt}.wav", short, "unlisted", "ZEBRA"):
        assert name in done.err


@pytest.fixture
def own_corpus(demo_run, tmp_path):
    """Overrides that train quickly on a Kaldi folder of three speakers."""
    root = tmp_path / "my corpus"
    copy_split(demo_run, "train", root / "train", 42)
    shutil.copy(demo_run.corpus / "lexicon.txt", root)
    quick = ["model=tri", "model.mono.iterations=4", "model.tri.iterations=2", "data.test=train"]
    return root, ["data=kaldi", f"data.root={root}", f"run={tmp_path / 'run'}", *quick]


def test_training_names_what_it_leaves_out(own_corpus):
    root, overrides = own_corpus
    said = table(root / "train" / "text")
    unknown, long, missing, *_ = said
    said[unknown], said[long] = [*said[unknown], "ZEBRA"], ["BAT"] * 200
    lines = (" ".join([key, *words]) + "\n" for key, words in said.items())
    (root / "train" / "text").write_text("".join(lines))
    (root / "train" / "audio" / f"{missing}.wav").unlink()
    done = run_command("train", *overrides, "test=false")
    assert (done.status, done.out) == (None, "")
    assert f"ZEBRA (1x, as in {unknown})" in done.err
    assert f"too short to align with their transcripts: {long}\n" in done.err
    assert f"{missing}.wav: no such file" in done.err


def test_a_missing_stage_prints_a_command_that_trains_it(own_corpus):
    _, overrides = own_corpus
    python, script, *arguments = shlex.split(
        run_command("evaluate", *overrides).status.split("\n")[-1]
    )
    assert (python, script) == ("python", "train.py")
    assert run_command("train", *arguments).status is None
    assert run_command("evaluate", *overrides).status is None


def test_a_resumed_run_is_identical_and_a_changed_input_is_never_reused(own_corpus):
    root, overrides = own_corpus
    run_command("train", *overrides, "test=false")
    (last,) = (root.parent / "run" / "stages").glob("tri-*")
    before = {name: tensor.clone() for name, tensor in load_checkpoint(last).tensors.items()}
    last.unlink()
    assert "mono: reusing" in run_command("train", *overrides, "test=false").err
    assert all(tensor.equal(before[name]) for name, tensor in load_checkpoint(last).tensors.items())

    for change in ("seed=1", "features.cmvn.scope=sliding", "model.mono.gaussians=500"):
        assert "holds no tri model" in run_command("evaluate", *overrides, change).status
    for file in (root / "lexicon.txt", root / "train" / "text", next(root.glob("train/audio/*"))):
        original = file.read_bytes()
        file.write_bytes(original[:-2] + b"X\n")
        assert "holds no tri model" in run_command("evaluate", *overrides).status
        file.write_bytes(original)
    moved = root.rename(root.with_name("moved"))
    assert run_command("evaluate", *overrides, f"data.root={moved}").status is None


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.root=no/such/place", "no/such/place is not a folder"),
        ("data.test=nowhere", "nowhere is neither a split"),
        ("data.lexicon=absent.txt", "absent.txt: No such file"),
        ("adapt.form=square", "one of full, block, diagonal, bias"),
        ("noise.path=no/such/noise", "no/such/noise: no such file or folder"),
        ("noise.snr=loud", "snr must be a number of dB"),
        ("decode.beam=-1", "beam must be a number above 0"),
        ("model.gaussians=many", "gaussians must be a number above 0"),
    ],
)
def test_a_mistake_stops_with_one_message_before_any_training(tmp_path, override, message):
    status = run_command("train", f"run={tmp_path}", override).status
    assert status.startswith("error: ")
    assert message in status
    assert not list(tmp_path.iterdir())


def test_an4_keeps_its_accuracy_and_a_weaker_transform_would_be_noticed(shared, tmp_path):
    """Seeds 0 to 7 give 36 to 45 errors, and 59 to 70 with a bias alone. Kaldi publishes 46."""

    def errors(*overrides):
        data = "data=an4", f"data.root={shared / 'data' / 'an4'}"
        done = run_command("train", *data, f"run={tmp_path}", f"out={tmp_path}", *overrides)
        assert done.status is None
        results = json.loads((tmp_path / "results.json").read_text())
        assert results["words"] == 773
        return results["errors"]

    most = 49  # Their mean of 39.6, and three times their deviation of 3.2.
    assert errors() <= most < errors("adapt.form=bias")


def test_a_method_that_learns_is_trained_once_and_then_evaluated(demo_run, evaluate):
    cross = "adapt=eigenvoice", "enroll=cross", "enroll.utterances=2", "warps=[1.0]"
    assert "holds no eigenvoice" in run_command("evaluate", f"run={demo_run.folder}", *cross).status
    trained = evaluate(*cross, name="train").results
    assert trained["timings"].keys() == {"method", "adapted_pass"}
    assert trained["wer"] < trained["unadapted"]["wer"]
    assert evaluate(*cross).results["speakers"] == trained["speakers"]
    assert evaluate(*cross, "adapt.prior_weight=1e6").results["errors"] > trained["errors"]
    budgeted = evaluate(*cross, "enroll.seconds=0.5").results["enrollments"]
    assert {round(entry["frames"]) for entry in budgeted.values()} == {50}


@pytest.mark.parametrize(
    "overrides",
    [
        ["adapt=auto"],
        ["adapt=eigenvoice_nmf", "model=tied"],
        ["adapt=series", "adapt@adapt.first=vtln", "adapt@adapt.second=map"],
    ],
    ids=" ".join,
)
def test_methods_composed_in_yaml_help(evaluate, overrides):
    results = evaluate(
        *overrides, "enroll=cross", "enroll.utterances=3", "warps=[1.0]", name="train"
    ).results
    assert results["wer"] < results["unadapted"]["wer"]


def test_auto_without_speech_is_the_unadapted_system(evaluate):
    silent = evaluate(
        "adapt=auto", "enroll=cross", "enroll.utterances=0", "warps=[1.0]", name="train"
    )
    assert silent.hypotheses == evaluate("adapt=none").hypotheses


def test_unsupervised_cross_enrolment_never_reads_a_transcript(demo_run, evaluate, tmp_path):
    copy_split(demo_run, "test", tmp_path / "own", 14)
    cross = f"data.test={tmp_path / 'own'}", "enroll=cross", "enroll.supervised=false"
    before = evaluate(*cross)
    (tmp_path / "own" / "text").unlink()
    after = evaluate(*cross)
    assert after.hypotheses == before.hypotheses
    assert after.results["enrollments"] == before.results["enrollments"]
