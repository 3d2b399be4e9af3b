"""The whole way through the page, in Chromium, with a file as its microphone."""

import os
import re
from pathlib import Path

import pytest
import torch
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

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
            page = playwright.chromium.launch(executable_path=chromium, args=arguments).new_page()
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
        if target.evaluate("own => own === document.activeElement"):
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {name}")


def speak(page, button, seconds):
    press(page, button)
    expect(page.get_by_role("button", name="Stop")).to_be_focused()
    page.wait_for_timeout(1000 * seconds + 700)
    page.keyboard.press("Enter")


def assert_accessible(page):
    for scheme, width in (("light", 1100), ("dark", 320)):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        found = Axe().run(page)
        assert not found.violations_count, found.generate_report()
        if folder := os.environ.get("PICTURES"):
            page.screenshot(path=Path(folder, f"{scheme}.png"), full_page=True)


def test_a_new_speaker_records_trains_dictates_corrects_and_leaves(
    start, tiny, opened, shared, tmp_path
):
    server = start(tiny)
    first_prompt = server.call("GET", "api/speakers").json()["prompts"][0]
    (sentence,) = spoken([first_prompt], "en-us")
    seconds, page = (
        len(sentence) / 16000,
        opened(server.url, 0.5 * torch.cat([torch.zeros(4000), sentence])),
    )
    page.get_by_label("New speaker's name").fill(NAME)
    page.keyboard.press("Enter")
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
    speak(page, "Dictate", seconds)
    expect(page.locator("#correction")).to_have_value(re.compile("look for my"))
    expect(status := page.locator("#train-status")).to_contain_text("Training is done")
    assert "its model is in use" in status.inner_text()
    expect(page.locator("#sentences li")).to_have_count(11)
    expect(page.locator("#sentences mark").first).to_be_visible()

    page.evaluate(
        "() => { AudioBufferSourceNode.prototype.start = (...x) => { window.played = x } }"
    )
    page.locator("#heard button").first.focus()
    page.keyboard.press("End")
    page.keyboard.press("Enter")
    page.wait_for_function("() => window.played")
    assert seconds / 2 < page.evaluate("played[1]") < seconds + 1
    page.get_by_label("Correct the text").fill("Could you put the kettle on, Siobhán?")
    press(page, "Learn from this")
    expect(page.locator("#words")).to_have_value("Siobhán")
    page.locator("#corrections-title").click()
    count = page.locator("#corrections li").count()
    press(page, page.locator("#corrections button").first.get_attribute("aria-label"))
    expect(page.locator("#corrections li")).to_have_count(count - 1)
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
    expect(page.locator("#model-name")).to_have_text(NAME)
    assert_accessible(page)

    with page.expect_download(timeout=240_000) as download:
        press(page, "Download")
    assert download.value.path().read_bytes()[:4] == b"lmgg"
    press(page, "Delete <b>notes.md (2 words)")
    expect(page.locator("#documents-title")).to_have_text("0 documents, with 0 words")
    page.locator("#takes-title").click()
    press(page, "Delete recording 1")
    expect(page.locator("#takes-title")).to_have_text("Your recordings (11)")
    press(page, re.compile("Delete this speaker"))
    expect(page.locator("#speaker-status")).to_contain_text("has been deleted")
    assert not [path for path in (tmp_path / "profiles").rglob("*") if path.is_file()]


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
    page.get_by_text("Use your own text").click()
    page.get_by_label("Text to read").fill("Is <b>this</b>\nbold? It is not.")
    press(page, "Read this text")
    expect(page.locator("#prompt")).to_have_text("Is <b>this</b> bold?")
    speak(page, "Record", 0.5)
    expect(page.locator("#record-status")).to_contain_text("No speech was heard")
    press(page, "Keep it anyway")
    expect(page.locator("#prompt")).to_have_text("It is not.")
