import pytest

import adapt


@pytest.fixture(scope="module", params=["whisper", "ctc"])
def model(request):
    return adapt.load(request.getfixturevalue(f"toy_{request.param}"))


@pytest.fixture(scope="module")
def whisper(toy_whisper):
    return adapt.load(toy_whisper)
