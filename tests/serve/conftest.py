from contextlib import ExitStack
from types import SimpleNamespace

import openai
import pytest
import requests

import adapt
from adapt.serve.service import Service
from adapt.settings import Limits
from tests.serve.local_server import running


@pytest.fixture(scope="module")
def toy(toy_whisper):
    return adapt.load(toy_whisper)


@pytest.fixture
def start(toy, tmp_path):
    """Starts a server, by default of a random Whisper that takes noise for speech."""
    with ExitStack() as servers:

        def started(model=toy, token=None, **limits):
            decoding = adapt.Decoding(guard=model is not toy)
            service = Service(model, tmp_path / "profiles", Limits(**limits), decoding, None)
            url = servers.enter_context(running(service, token))
            web = servers.enter_context(requests.Session())
            web.trust_env = False

            def call(method, path, **options):
                return web.request(method, f"{url}/{path}", timeout=60, **options)

            http = openai.DefaultHttpxClient(trust_env=False)
            client = openai.OpenAI(
                base_url=f"{url}/v1", api_key=token or "none", max_retries=0, http_client=http
            )
            return SimpleNamespace(url=url, call=call, client=client, service=service)

        yield started
