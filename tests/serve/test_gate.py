"""Who may call the server, and with how much."""

import socket
from urllib.parse import urlsplit

import openai
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.commands import run_command
from tests.serve.uploads import noise, until


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "localhost.other.example:8000"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_only_its_own_page_and_programs_on_this_machine_are_served(start, headers, status):
    server = start()
    for path in ("api/speakers", "v1/models"):
        assert server.call("GET", path, headers=headers).status_code == status
    assert socket_status(server, headers) == status


def opened(server, headers, **options):
    """The connection is to the test's own server, whatever `Host` says."""
    headers, address = dict(headers), urlsplit(server.url)
    connection = socket.create_connection((address.hostname, address.port))
    url = f"ws://{headers.pop('Host', address.netloc)}/v1/realtime"
    return connect(url, sock=connection, additional_headers=headers, **options)


def socket_status(server, headers, **options):
    try:
        with opened(server, headers, **options) as connection:
            assert "session.created" in connection.recv()
    except InvalidStatus as refusal:
        return refusal.response.status_code
    return 200


@pytest.mark.parametrize("origin", ["null", "app://obsidian.md", "chrome-extension://abc"])
def test_with_the_token_an_app_of_any_origin_is_served_but_only_under_v1(start, origin):
    server, foreign = start(token="secret"), {"Origin": origin, "Sec-Fetch-Site": "cross-site"}
    known, wrong = (foreign | {"Authorization": f"Bearer {x}"} for x in ("secret", "secre"))
    asked = {"Access-Control-Request-Headers": "authorization,x-stainless-os"}
    preflight = server.call("OPTIONS", "v1/audio/transcriptions", headers=foreign | asked)
    assert preflight.headers["Access-Control-Allow-Headers"] == "authorization,x-stainless-os"
    for answer in (preflight, server.call("GET", "v1/models", headers=known)):
        assert (answer.ok, answer.headers["Access-Control-Allow-Origin"]) == (True, "*")
    refused = [
        server.call("GET", "v1/models", headers=wrong),
        server.call("GET", "api/speakers", headers=known),
        server.call("OPTIONS", "api/speakers", headers=foreign | asked),
        start().call("OPTIONS", "v1/models", headers=foreign | asked),
        start().call("GET", "v1/models", headers=foreign | {"Authorization": "Bearer "}),
    ]
    assert {(x.status_code, x.headers.get("Access-Control-Allow-Origin")) for x in refused} == {
        (403, None)
    }
    as_a_browser = {"subprotocols": ["realtime", "openai-insecure-api-key.secret"]}
    statuses = [socket_status(server, headers) for headers in (known, wrong, {})]
    assert [*statuses, socket_status(server, foreign, **as_a_browser)] == [200, 403, 401, 200]


def test_sockets_count_among_what_may_be_under_way(start):
    server = start(waiting=1)
    with opened(server, {}):
        assert socket_status(server, {}) == 429
    until(lambda: socket_status(server, {}) == 200)


def test_a_token_guards_all_but_the_pages_own_files(start):
    server = start(token="secret")
    assert server.client.models.list().data
    with pytest.raises(openai.AuthenticationError):
        server.client.with_options(api_key="secre").models.list()
    assert server.call("GET", "api/speakers").status_code == 401
    page = server.call("GET", "", headers={"Host": "laptop.example"})
    assert (page.status_code, page.headers["Content-Security-Policy"][:18]) == (
        200,
        "default-src 'self'",
    )


def test_another_address_needs_a_token(toy_whisper, monkeypatch):
    monkeypatch.delenv("ADAPT_TOKEN", raising=False)
    monkeypatch.setattr("socket.create_server", None)  # Nothing may be opened.
    assert (
        "so it needs token=" in run_command("serve", f"source={toy_whisper}", "host=0.0.0.0").status
    )


def test_uploads_past_the_limits_are_refused(start):
    server, path = start(megabytes=0.1, minutes=1.5 / 60), "v1/audio/transcriptions"
    assert server.call("POST", path, files={"file": noise()}).ok
    for seconds, code in ((2, "audio_too_long"), (4, "file_too_large")):
        answer = server.call("POST", path, files={"file": noise(seconds=seconds)})
        assert (answer.status_code, answer.json()["error"]["code"]) == (413, code)
    head = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
    unannounced = iter([head, noise(seconds=4), b"\r\n--x--\r\n"])
    answer = server.call(
        "POST", path, data=unannounced, headers={"Content-Type": "multipart/form-data; boundary=x"}
    )
    assert answer.status_code == 413
