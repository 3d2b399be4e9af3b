"""The tests that `pytest -m quick` runs: some of every package, with no download and no corpus."""

QUICK = [
    "api/test_audio.py",
    "api/test_enrolment.py",
    "api/test_model.py",
    "api/test_profile.py",
    "api/test_verdict.py",
    "cli/test_default_configs.py",
    "cli/test_network_commands.py",
    "cli/test_transcript_files.py",
    "cli/test_typed_paths.py",
    "data/test_enrollment.py",
    "data/test_manifests.py",
    "features/test_context_and_cmvn.py",
    "formats/test_checkpoints.py",
    "formats/test_documents.py",
    "formats/test_text_formats.py",
    "formats/test_transcripts.py",
    "formats/test_whole_folders.py",
    "formats/test_word_lists.py",
    "frontend/test_conventions.py",
    "gmm/test_projections.py",
    "hmm/test_tying.py",
    "kernels/test_factorisation.py",
    "kernels/test_threads.py",
    "methods/test_region_transforms.py",
    "neural/test_corrections.py",
    "neural/test_scorers.py",
    "neural/test_methods.py",
    "neural/test_windows.py",
    "recipes/test_evidence.py",
    "recipes/test_scratch.py",
    "released/test_manuals.py::test_the_names",
    "report/test_report.py",
    "scoring/",
    "serve/test_gate.py",
    "search/test_language_models.py",
]


def is_quick(test):
    return test.removeprefix("tests/").startswith(tuple(QUICK))
