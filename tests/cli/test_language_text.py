import json

from tests.commands import run_command


def test_a_model_of_a_text_is_stored_and_rescores_what_its_pruned_form_found(tiny_run, tmp_path):
    prose = (f"{' '.join(utterance.words).capitalize()}." for utterance in tiny_run.utterances)
    (tmp_path / "book.txt").write_text(" ".join(prose))
    settings = *tiny_run, "model=mono", "adapt=none", f"data.lm_text={tmp_path / 'book.txt'}"

    def run(*more):
        done = run_command("train", *settings, "data.lm_ngrams=0", f"out={tmp_path}", *more)
        assert done.status is None, done.status
        return json.loads((tmp_path / "results.json").read_text())["errors"]

    assert run() < run("decode.rescoring_beam=null")
    assert len(list(tiny_run.folder.glob("stages/language_model-*"))) == 1
