import pytest

from adapt.formats.checkpoint import Checkpoint
from adapt.recipes.engine.run_folder import RunFolder


def job(folder, *fits, then=lambda: Checkpoint({})):
    """The points that it hears of, while it gets a stage whose `fits` have those steps."""
    run, heard = RunFolder(folder), []
    run.curves.follow(lambda point: heard.append((point.curve, point.step, point.values["loss"])))

    def make():
        for losses in fits:
            logger = run.curves.logger("voice")
            for step, loss in losses.items():
                logger.log_metrics({"loss": loss}, step)
        return then()

    run.get("voice-0", make)
    return heard


@pytest.mark.parametrize(
    ("second_attempt", "expected"),
    [({2: 5, 3: 4}, {1: 9, 2: 5, 3: 4}), ({1: 7, 2: 6}, {1: 7, 2: 6})],
    ids=["resumed", "started again"],
)
def test_the_curve_of_an_interrupted_training_is_whole(tmp_path, second_attempt, expected):
    with pytest.raises(ZeroDivisionError):
        job(tmp_path, {1: 9, 2: 8}, then=lambda: 1 / 0)
    with (tmp_path / "curves/voice-0.jsonl").open("a") as file:
        file.write('{"stage": "voi')
    points = [("voice", *point) for point in expected.items()]
    assert job(tmp_path, second_attempt) == job(tmp_path) == points


def test_two_fits_of_one_name_are_two_curves(tmp_path):
    assert job(tmp_path, {0: 3}, {0: 2}) == [("voice", 0, 3), ("voice 2", 0, 2)]
