"""The README and the pages of docs/ stay true to the program. Building the site checks anchors."""

import ast
import re
import runpy
import shlex
from pathlib import Path

import click
import pytest

import mse
from mse.cli import cli
from mse.definition.settings import SETTINGS
from mse.model.conditioning.given_draws import RANGES

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
each_page = pytest.mark.parametrize("path", [README, *PAGES], ids=lambda path: path.name)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def first_block(name, language):
    return re.search(rf"(?s)```{language}\n(.*?)```", page(name))[1]


def code_links(text):
    """The (name, file) of each link from a name to the file that defines it."""
    return re.findall(r"\[`([\w.]+)`\]\(\.\./([\w/]+\.py)\)", text)


def definition(name, file):
    """The function, class or constant of that name in the file, or None. A dot goes inside."""
    found = ast.parse((ROOT / file).read_bytes())
    for part in name.split("."):
        found = next((node for node in ast.walk(found) if defines(node, part)), None)
        if found is None:
            break
    return found


def defines(node, name):
    if isinstance(node, ast.Name):
        return node.id == name and isinstance(node.ctx, ast.Store)
    return isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == name


def equation_rows():
    """The (numbers, plain, fast, test) of each row of the table of equations."""
    rows = re.findall(r"(?m)^\| (M?\d.*) \|$", page("equations"))
    cells = (row.split(" | ") for row in rows)
    return [(numbers.split(", "), *map(code_links, code)) for numbers, _, *code in cells]


@each_page
def test_links_lead_somewhere(path):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text("utf-8"))
    assert [link for link in links if not (path.parent / link).exists()] == []


@each_page
def test_linked_names_are_defined_in_their_files(path):
    assert [link for link in code_links(path.read_text("utf-8")) if not definition(*link)] == []


def test_each_numbered_equation_is_in_the_table_once():
    tags = re.findall(r"\\tag\{(.*?)\}", page("slas") + page("model"))
    in_table = [number for numbers, *_ in equation_rows() for number in numbers]
    assert sorted(in_table) == sorted(", ".join(tags).split(", "))


@pytest.mark.parametrize(("numbers", "plain", "fast", "tests"), equation_rows())
def test_the_table_leads_to_the_function_that_states_each_equation(numbers, plain, fast, tests):
    stated = ast.get_docstring(definition(*plain[0]))
    assert set(numbers) <= set(re.findall(r"(?:[Ee]quation |(?=M))(M?\d+)", stated))
    assert fast
    assert tests
    assert all(name.startswith("test_") for name, _ in tests)


def test_the_plain_trial_gives_the_fast_result():
    names = {}
    exec(first_block("equations", "python"), names)
    assert names["plain"].statistics["D10"] == pytest.approx(names["fast"].loc[7, "D10"], rel=1e-9)


def test_the_pages_that_the_source_names_exist():
    sources = (path for package in ("mse", "slas") for path in (ROOT / package).rglob("*.py"))
    named = re.findall(r"docs/[\w/-]+\.md", "".join(path.read_text("utf-8") for path in sources))
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_lists_every_page_in_the_order_of_the_site():
    in_site = re.findall(r"(?m)^([a-z/-]+)$", page("index"))
    table = README.read_text("utf-8").partition("## The manual")[2]
    assert re.findall(r"\(docs/([a-z/-]+)\.md\)", table) == in_site
    assert sorted(ROOT / "docs" / f"{name}.md" for name in [*in_site, "index"]) == PAGES


@each_page
def test_commands_exist_with_their_options_and_suit_any_shell(path):
    text = path.read_text("utf-8")
    for line in re.findall(r"(?m)(?:^ *|`)mse ([a-z][^`\n]*)", text):
        assert not re.search(r"'|\\$", line.partition("#")[0]), line
        command, words = cli, shlex.split(line, comments=True)
        while isinstance(command, click.Group) and words:
            command = command.commands[words.pop(0)]
        options = {name for each in command.params for name in each.opts + each.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= options, line


@pytest.mark.parametrize("name", sorted(set(mse.__all__) - {"__version__"}))
def test_each_public_name_is_listed(name):
    assert re.search(rf"`(mse\.)?{name}`", page("python"))


def test_the_table_of_settings_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "settings_table.py"))
    assert page("trial-files") == script["updated_page"](), "run python docs/settings_table.py"
    assert re.findall(r"(?m)^\| `([a-z_]+\.[a-z_]+)` \|", page("trial-files")) == list(SETTINGS)


@pytest.mark.parametrize("name", ["trial-files", "trials"])
def test_the_example_trial_file_loads(name):
    Path("example.toml").write_text(first_block(name, "toml"))
    assert len(mse.load_trials("example.toml")) == 12


def test_the_trial_with_no_surveys_reaches_its_depletion():
    Path("generic.toml").write_text(first_block("conditioning", "toml"))
    found = mse.condition("generic.toml", replicates=20).history.set_index("year")["median"]
    assert found[[1950, 2016]].tolist() == pytest.approx([10_000, 3_000])


def test_every_robustness_scenario_is_described():
    trials = mse.load_trials(grid="robustness")
    assert set(re.findall(r"GR\d\d", page("trials"))) == {t.name[:4] for t in trials}
    assert f"{len(trials)} trials" in page("trials")


def test_every_column_of_a_parameter_file_is_described():
    assert [name for name in RANGES if f"`{name}`" not in page("conditioning")] == []
