import json
import subprocess

from adapt.version import commit_of


def test_the_commit_is_of_the_packages_own_checkout_or_of_what_pip_noted(tmp_path):
    def git(*arguments):
        identity = "-c", "user.name=a", "-c", "user.email=a@b", "-c", "commit.gpgsign=false"
        return subprocess.check_output(["git", *identity, *arguments], cwd=tmp_path, text=True)

    git("init", "-q")
    git("commit", "-q", "--allow-empty", "-m", "first")
    commit = git("log", "--format=%H").strip()
    (installed := tmp_path / "site" / "adapt_asr-1.0.dist-info").mkdir(parents=True)
    (installed / "METADATA").write_text("Name: adapt-asr")
    assert commit_of(tmp_path) == (commit, False)
    (tmp_path / "adapt").mkdir()
    (tmp_path / "adapt" / "my_method.py").touch()
    assert commit_of(tmp_path) == (commit, True)

    assert commit_of(tmp_path / "site") == (None, None)
    (installed / "direct_url.json").write_text(json.dumps({"vcs_info": {"commit_id": "abc"}}))
    assert commit_of(tmp_path / "site") == ("abc", False)
