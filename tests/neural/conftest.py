import pytest

from adapt.recipes.neural.opening import Start


@pytest.fixture
def whisper(toy_whisper):
    return Start(str(toy_whisper)).load("en", copies=1)


@pytest.fixture
def ctc(toy_ctc):
    return Start(str(toy_ctc)).load(None, copies=1)


@pytest.fixture(params=["whisper", "ctc"])
def network(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def real_whisper(whisper_tiny):
    return Start(whisper_tiny).load("en", copies=1)
