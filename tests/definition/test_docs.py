import re
from pathlib import Path

import attrs
import pytest

from mse import load_trials
from mse.definition.settings import SETTINGS
from mse.definition.trial import describe_value
from mse.model.conditioning.given_draws import RANGES

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / f"{name}.md").read_text("utf-8")


def test_every_setting_is_listed_with_its_default_and_meaning():
    rows = re.findall(r"(?m)^\| `([a-z_]+\.[a-z_]+)` \| (.*?) \| (.*) \|$", page("trial-files"))
    assert [row[0] for row in rows] == [k for k in SETTINGS if not k.startswith("de_la_mare.")]
    for key, default, meaning in rows:
        own = SETTINGS[key].default
        assert default == ("required" if own is attrs.NOTHING else describe_value(own)), key
        assert meaning.startswith(SETTINGS[key].metadata["meaning"]), key


@pytest.mark.parametrize(("name", "count"), [("trial-files", 12), ("robustness-trials", 12)])
def test_the_example_file_loads(name, count):
    Path("example.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", page(name))[1])
    assert len(load_trials("example.toml")) == count


def test_every_robustness_scenario_is_described():
    trials = load_trials(grid="robustness")
    assert set(re.findall(r"GR\d\d", page("robustness-trials"))) == {t.name[:4] for t in trials}
    assert f"{len(trials)} trials" in page("robustness-trials")


def test_every_column_of_a_parameter_file_is_described():
    assert [name for name in RANGES if f"`{name}`" not in page("conditioning")] == []
