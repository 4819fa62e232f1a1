import pytest

from app.assets.asset_config import AssetConfig
from app.assets.model import AssetModel, dump_and_keep, take_or_load
from tests.support.rig import ON_PAPER
from windbid.strategies.base import Outcome

CONFIG = AssetConfig.model_validate(ON_PAPER | {"shadows": [{"name": "mean"}, {"name": "quantile"}]})


def teach(model, number):
    signals = {"reading": 30.0 + number, "reading_age_h": 2.0, "hour": float(number)}
    situation = {"forecast_pct": 40.0 + number, "features": {}, "signals": signals}
    model.learn(situation, Outcome(35.0 + 3 * number, 10.0, 2.0))


@pytest.mark.parametrize("added_later", [None, "mean", "quantile"])
def test_mean_and_quantile_learn_the_same_whether_or_not_a_load_lets_them_share_a_part(added_later):
    kept = AssetModel(CONFIG)
    teach(kept, 0)
    if added_later:
        kept = AssetModel(
            CONFIG, {label: state for label, state in kept.states().items() if label != added_later}
        )
    text = kept.dump()
    for number in range(1, 5):
        loaded = AssetModel.load(CONFIG, text)
        assert (loaded.strategies["mean"] is loaded.strategies["quantile"].mean) == (added_later is None)
        teach(kept, number)
        teach(loaded, number)
        text = loaded.dump()
    assert text == kept.dump()


def test_a_kept_model_is_handed_out_once_so_a_lesson_that_was_rolled_back_is_forgotten():
    model = AssetModel(CONFIG)
    text = dump_and_keep("farm", model)
    assert take_or_load("farm", CONFIG, text) is model
    teach(model, 1)
    assert take_or_load("farm", CONFIG, text).dump() == text


def test_a_kept_model_gives_way_to_another_stored_model_or_configuration():
    model = AssetModel(CONFIG)
    stored = model.dump()
    teach(model, 1)
    text = dump_and_keep("farm", model)
    assert take_or_load("farm", CONFIG, stored).dump() == stored != text
    larger = CONFIG.model_copy(update={"capacity_mw": 200})
    assert take_or_load("farm", larger, dump_and_keep("farm", model)).config is larger
