import pytest
from torch.nn.utils.rnn import pad_sequence

from adapt import Frontend
from adapt.data import Demo
from tests.frontend.chains import CHAINS


@pytest.fixture(scope="session")
def fitted():
    """Fits each chain once, on two utterances of every demo training voice."""
    made, some = {}, [u for u in Demo().train if u.id[-2:] in ("00", "01")]

    def get(name):
        if name not in made:
            audio, speakers = [u.load()[0] for u in some], [u.speaker for u in some]
            settings = CHAINS[name]
            steps = [step for step in settings if step != "features"]
            made[name] = Frontend.fit(audio, steps, speakers=speakers, settings=settings)
        return made[name]

    return get


@pytest.fixture(params=["default", "noise", "ivectors", "warp"])
def frontend(request, fitted):
    fitted(request.param).zero_grad()
    return fitted(request.param)


@pytest.fixture(scope="session")
def speech():
    """Padded waveforms and lengths: two utterances of one unseen voice, and one of another."""
    test = Demo().test
    audio = [test[index].load()[0] for index in (0, 1, 20)]
    return pad_sequence(audio, True), audio[0].new_tensor(list(map(len, audio))).long()
