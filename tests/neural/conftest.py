import pytest

from adapt.neural.source import NetworkSource


@pytest.fixture
def whisper(toy_whisper):
    return NetworkSource(str(toy_whisper)).load("en", copies=1)


@pytest.fixture
def ctc(toy_ctc):
    return NetworkSource(str(toy_ctc)).load(None, copies=1)


@pytest.fixture
def transducer(toy_transducer):
    return NetworkSource(str(toy_transducer)).load(None, copies=1)


@pytest.fixture(params=["whisper", "ctc", "transducer"])
def network(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def real_whisper(whisper_tiny):
    return NetworkSource(whisper_tiny).load("en", copies=1)
