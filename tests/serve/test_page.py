"""The whole way through the page, in Chromium, with a file as its microphone."""

import os
import re
from pathlib import Path

import pytest
import torch
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from adapt.neural.methods.tuning import Schedule
from benchmarks.networks.readers import readers_of
from benchmarks.networks.still_whisper import spoken
from tests.serve.uploads import new_speaker, wav_of

NAME = os.environ.get("PICTURED_NAME", "<img src=x onerror=alert(1)> Zoë")
expect.set_options(timeout=240_000)


@pytest.fixture
def opened(chromium, tmp_path):
    """Opens a page. It must raise no error, and ask nothing of any other server."""
    with sync_playwright() as playwright:
        problems = []

        def page_at(url, microphone):
            (path := tmp_path / "microphone.wav").write_bytes(wav_of(microphone))
            flags = (
                "use-fake-ui-for-media-stream",
                "use-fake-device-for-media-stream",
                "no-proxy-server",
            )
            arguments = [
                f"--{flag}" for flag in (*flags, f"use-file-for-fake-audio-capture={path}%noloop")
            ]
            browser = playwright.chromium.launch(executable_path=chromium, args=arguments)
            page = browser.new_context(
                permissions=["clipboard-read", "clipboard-write", "microphone"]
            ).new_page()
            page.on("pageerror", lambda error: problems.append(error))
            page.on("request", lambda x: x.url.startswith((url, "blob:")) or problems.append(x.url))
            page.on("dialog", lambda x: x.accept() if x.type == "confirm" else problems.append(x))
            page.goto(url)
            return page

        yield page_at
        assert not problems


def press(page, name):
    """By the keyboard alone."""
    target = page.get_by_role("button", name=name, exact=isinstance(name, str))
    expect(target).to_be_visible()
    for _ in range(80):
        if target.evaluate("button => button === document.activeElement"):
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {name}")


def go_to(page, view):
    page.get_by_role("link", name=view).press("Enter")


def speak(page, button, seconds):
    press(page, button)
    expect(page.get_by_role("button", name="Stop")).to_be_focused()
    page.wait_for_timeout(1000 * seconds + 700)
    page.keyboard.press("Enter")


def assert_accessible(page, view):
    for scheme, width in (("light", 1100), ("dark", 320)):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        found = Axe().run(page)
        assert not found.violations_count, found.generate_report()
        if folder := os.environ.get("PICTURES"):
            page.screenshot(path=Path(folder, f"{view}-{scheme}.png"), full_page=True)


def test_a_new_speaker_records_trains_gives_words_and_leaves(
    start, tiny, opened, shared, tmp_path, monkeypatch
):
    monkeypatch.setattr(Schedule, "of", lambda *_: Schedule(2, 0.002))
    server = start(tiny)
    first_prompt = server.call("GET", "api/speakers").json()["prompts"][0]
    (sentence,) = spoken([first_prompt], "en-us")
    seconds, page = (
        len(sentence) / 16000,
        opened(server.url, 0.5 * torch.cat([torch.zeros(4000), sentence])),
    )
    page.get_by_label("New speaker's name").fill(NAME)
    page.keyboard.press("Enter")
    expect(page.locator("#editor")).to_be_focused()
    go_to(page, "Teach")
    expect(page.locator("#prompt")).to_have_text(first_prompt)
    speak(page, "Record", seconds)
    expect(page.locator("#record-status")).to_contain_text("Saved")
    press(page, "Play it")
    speak(page, "Record it again", seconds)
    expect(page.locator("#record-status")).to_contain_text("Saved")
    speak(page, "Record", seconds)  # The microphone says the first sentence again.
    expect(page.locator("#record-status")).to_contain_text("other words")
    expect(page.get_by_role("button", name="Keep it anyway")).to_be_visible()
    expect(page.locator("#takes-title")).to_have_text("Your recordings (1)")

    # The microphone's take differs from run to run, so this reader is one who gains by far.
    reader = readers_of(shared / "data/speechocean762/dev", "1:2")[0]
    files = [{"name": "silent.wav", "buffer": wav_of(torch.zeros(16000))}]
    files.append({"name": "loud.wav", "buffer": wav_of((30 * sentence).clamp(-1, 1))})
    for utterance in reader.enrolment:
        files.append(
            {"name": f"{utterance.id}.opus", "buffer": utterance.recording.source.read_bytes()}
        )
        files.append({"name": f"{utterance.id}.txt", "buffer": " ".join(utterance.words).encode()})
    page.set_input_files(
        "#take-files", [file | {"mimeType": "application/octet-stream"} for file in files]
    )
    expect(page.locator("#record-status")).to_contain_text(
        re.compile("Added 10 .*No speech.*distorted")
    )

    press(page, "Train")
    expect(page.locator("#time-left")).to_contain_text("left")
    press(page, "Cancel")
    expect(page.locator("#train-status")).to_contain_text("cancelled")
    press(page, "Train")
    expect(status := page.locator("#train-status")).to_contain_text("Training is done")
    assert "its model is in use" in status.inner_text()
    expect(page.locator("#sentences li")).to_have_count(11)
    expect(page.locator("#sentences mark").first).to_be_visible()

    assert_accessible(page, "teach")

    go_to(page, "Words")
    documents = {"<b>notes.md": b"# Ask *Zorblax*", "scan.pdf": b"nothing"}
    page.set_input_files(
        "#document-files",
        [{"name": x, "buffer": y, "mimeType": "text/plain"} for x, y in documents.items()],
    )
    expect(page.locator("#writing-status")).to_contain_text(
        re.compile("Read 1 document.*Left out scan.pdf: it is damaged")
    )
    page.locator("#documents-title").click()
    expect(page.locator("#documents span")).to_have_text("<b>notes.md (2 words)")
    page.locator("#words").fill("Siobhán\nKubernetes")
    press(page, "Save the list")
    expect(page.locator("#words-status")).to_contain_text("Saved 2 words")
    assert server.service.store.profile_for(NAME).words == ("Siobhán", "Kubernetes")
    assert_accessible(page, "words")
    press(page, "Delete <b>notes.md (2 words)")
    expect(page.locator("#documents-title")).to_have_text("0 documents, with 0 words")

    go_to(page, "Apps")
    expect(page.locator("#model-name")).to_have_text(NAME)
    with page.expect_download(timeout=240_000) as download:
        press(page, "Download")
    assert download.value.path().read_bytes()[:4] == b"lmgg"
    go_to(page, "Teach")
    page.locator("#takes-title").click()
    press(page, "Edit recording 2")
    page.get_by_label("What recording 2 says").fill("<i>Other</i> words")
    press(page, "Save recording 2")
    expect(page.locator("#takes li").nth(1)).to_contain_text("<i>Other</i> words (")
    press(page, "Delete recording 1")
    expect(page.locator("#takes-title")).to_have_text("Your recordings (10)")
    go_to(page, "Speakers")
    press(page, re.compile("Delete this speaker"))
    expect(page.locator("#speaker-status")).to_contain_text("has been deleted")
    assert not [path for path in (tmp_path / "profiles").rglob("*") if path.is_file()]


def test_a_speaker_dictates_into_a_note_and_loses_nothing(start, tiny, opened, clear_sentences):
    server = start(tiny)
    new_speaker(server, NAME)
    sentence = clear_sentences[1]
    seconds, microphone = len(sentence) / 16000, 0.5 * torch.cat([torch.zeros(4000), sentence])
    page = opened(server.url, microphone)
    editor, saving = page.locator("#editor"), page.locator("#saving")
    expect(editor).to_be_editable()
    go_to(page, "Speakers")
    page.get_by_label("The language that they speak").fill("en")
    go_to(page, "Write")
    editor.press_sequentially("Dear <b>Bo</b>. Ann")
    for _ in " Ann":
        page.keyboard.press("ArrowLeft")
    page.keyboard.press("F2")
    expect(editor).to_have_value(re.compile(r"Bo</b>\. .*[Vv]oice .*calling.* Ann"))
    page.keyboard.press("F2")
    expect(page.get_by_role("button", name=re.compile("Play recording 1"))).to_be_visible()
    dictated = editor.input_value()
    page.keyboard.press("Control+z")
    assert "calling" not in editor.input_value()
    page.keyboard.press("Control+Shift+z")
    press(page, "Copy")
    expect(page.locator("#dictate-status")).to_have_text("Copied.")
    assert page.evaluate("navigator.clipboard.readText()") == dictated

    editor.fill(dictated.replace("world", "Windrow"))
    expect(page.locator("#offered")).to_contain_text("Windrow")
    page.locator("#hearing summary").click()
    page.evaluate(
        "() => { const kind = AudioBufferSourceNode.prototype, start = kind.start;"
        " kind.start = function (...x) { window.played = x; start.apply(this, x) } }"
    )
    page.locator("#heard button").first.press("End")
    page.keyboard.press("Enter")
    page.wait_for_function("() => window.played")
    assert seconds / 2 < page.evaluate("played[1]") < seconds + 1
    assert_accessible(page, "write")
    assert editor.bounding_box()["height"] > 400  # on a phone
    press(page, "Learn from this")
    expect(page.locator("#dictate-status")).to_contain_text("Learnt")
    go_to(page, "Words")
    press(page, re.compile("Undo .*Windrow"))
    expect(page.locator("#corrections-title")).to_have_text("0 corrections")
    go_to(page, "Write")

    # The server cannot be reached while these are typed and spoken, and then the page is reloaded.
    press(page, "New note")
    page.route("**/api/**", lambda route: route.abort())
    editor.press_sequentially("Offline.")
    expect(saving).to_contain_text("in this browser")
    page.keyboard.press("F2")
    expect(page.locator("#dictate-status")).to_contain_text("Your speech is kept")
    page.wait_for_timeout(1000 * seconds + 700)
    page.evaluate("() => { window.fetch = () => new Promise(() => {}) }")
    page.unroute("**/api/**")
    page.reload()
    expect(editor).to_have_value(re.compile(r"^Offline\. .*[Vv]oice .*calling\W*$"))
    expect(saving).to_have_text("Saved")
    assert not page.evaluate("Object.keys(localStorage).some((key) => key.startsWith('draft'))")

    file = {"name": "a.wav", "buffer": wav_of(microphone), "mimeType": "audio/wav"}
    page.set_input_files("#dictation-files", [file | {"name": "bad.wav", "buffer": b"no"}, file])
    expect(page.locator("#dictate-status")).to_contain_text("Made 1 note. bad.wav was left out")
    page.get_by_label("Search your notes").fill("dear")
    expect(page.locator("#notes li")).to_have_count(1)
    page.locator("#notes button").click()
    expect(editor).to_have_value(re.compile("Windrow"))
    page.get_by_label("Format of the download").select_option("srt")
    with page.expect_download() as download:
        press(page, "Download it")
    assert re.search(r"-->.*Windrow", download.value.path().read_text(), re.DOTALL)
    press(page, "Delete it")
    expect(page.locator("#notes li")).to_have_count(0)


def test_the_page_asks_for_a_token_and_reads_pasted_text_as_text(start, opened):
    server = start(token="secret")
    call, server.call = (
        server.call,
        lambda *x, **y: call(*x, **y, headers={"Authorization": "Bearer secret"}),
    )
    new_speaker(server)
    page = opened(server.url, torch.zeros(16000))
    for token, status in (("wrong", "needs its token"), ("secret", "")):
        page.get_by_label("This server needs its token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#page-status")).to_have_text(re.compile(status or "^$"))
    go_to(page, "Teach")
    page.get_by_text("Use your own text").click()
    page.get_by_label("Text to read").fill("Is <b>this</b>\nbold? It is not.")
    press(page, "Read this text")
    expect(page.locator("#prompt")).to_have_text("Is <b>this</b> bold?")
    speak(page, "Record", 0.5)
    expect(page.locator("#record-status")).to_contain_text("No speech was heard")
    press(page, "Keep it anyway")
    expect(page.locator("#prompt")).to_have_text("It is not.")
