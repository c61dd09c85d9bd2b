"""Every public function, method and class says what it takes and gives, and its examples run."""

import doctest
import importlib
import inspect
import re

import attrs
import pytest

PUBLIC_MODULES = (
    *("mse", "mse.abundance", "mse.compiled", "mse.compiled.lanes", "mse.figures", "mse.scaa"),
    "slas.pieces",
)
BUILT_IN_SLAS = (
    *("slas.witting", "slas.interim", "slas.fixed", "slas.cla", "slas.pbr", "slas.state_space"),
)
MAIN_NAMES = (
    *("mse.run_trials", "mse.open_results", "mse.load_trials", "mse.condition", "mse.tune"),
    *("mse.compare", "mse.limit", "mse.check_sla", "mse.read_surveys", "mse.SLA", "mse.VectorSLA"),
)


def public_objects():
    found = {}
    for module in map(importlib.import_module, PUBLIC_MODULES + BUILT_IN_SLAS):
        defined_here = (
            name
            for name, value in vars(module).items()
            if inspect.isclass(value) and value.__module__ == module.__name__ and name[0] != "_"
        )
        for name in getattr(module, "__all__", None) or defined_here:
            # numba keeps the function behind an intrinsic as __wrapped__.
            value = inspect.unwrap(getattr(module, name))
            if inspect.isfunction(value) or inspect.isclass(value):
                found[f"{module.__name__}.{name}"] = value
            for member_name, member in vars(value).items() if inspect.isclass(value) else ():
                member = getattr(member, "__func__", member)
                if inspect.isfunction(member) and member_name[0] != "_":
                    found[f"{module.__name__}.{name}.{member_name}"] = member
    return found


OBJECTS = public_objects()


def entries(text, *titles):
    """The names that the sections with these titles describe."""
    bodies = (re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", text, re.M) for title in titles)
    lines = (re.findall(r"^    (\w+(?:, \w+)*):", body[1], re.M) for body in bodies if body)
    return {name for each in lines for names in each for name in names.split(", ")}


@pytest.mark.parametrize("name", OBJECTS)
def test_arguments_and_results_are_documented(name):
    value = OBJECTS[name]
    text = inspect.getdoc(value) or ""
    assert re.match(r"\S.*\.$", text.partition("\n")[0]), "the first line is a whole sentence"
    if inspect.isclass(value):
        fields = attrs.fields(value) if attrs.has(value) else ()
        # An SLA's parameter is described where it is declared, for `mse list slas`.
        names = {f.name for f in fields if f.name[0] != "_" and "meaning" not in f.metadata}
        assert names | set(getattr(value, "_fields", ())) <= entries(text, "Attributes", "Args")
        return
    signature = inspect.signature(value)
    assert entries(text, "Args") == set(signature.parameters) - {"self", "cls", "_"}
    if signature.return_annotation is not None:
        assert re.search(r"^(Returns|Yields):$", text, re.M)


@pytest.mark.parametrize("name", MAIN_NAMES)
def test_the_main_names_have_an_example(name):
    assert ">>> " in OBJECTS[name].__doc__


@pytest.mark.parametrize(
    "name", [n for n, value in OBJECTS.items() if ">>> " in (value.__doc__ or "")]
)
def test_each_example_runs(name):
    example = doctest.DocTestParser().get_doctest(OBJECTS[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
