"""The project's own rules: imports run one way, and no two classes share a name."""

import ast
import collections
import graphlib
import re
from pathlib import Path

import mse

ROOT = Path(__file__).parents[1]
# fmt: off
LAYERS = [
    "version", "errors", "_util", "tables", "definition", "compiled", "sla", "model", "plugins",
    "run", "figures", "results", "abundance", "workbench", "iwc", "report", "validation", "scaa",
    "cli", "__main__", "__init__",
]
# fmt: on
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
    for package in ("mse", "slas")
    for path in (ROOT / package).rglob("*.py")
}


def imports(tree):
    """Everything that a module imports, late imports included."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_packages_import_one_way():
    backwards = []
    for module, tree in SOURCES.items():
        if module.startswith("mse."):
            allowed = LAYERS[: LAYERS.index(module.split(".")[1]) + 1]
            for name in imports(tree):
                package, layer, *_ = [*name.split("."), ""]
                if package == "slas" or (package == "mse" and layer not in allowed):
                    backwards.append(f"{module}: {name}")
    assert not backwards


def test_no_modules_import_each_other_in_a_circle():
    def module_of(name):
        parent = name.rpartition(".")[0]
        choices = (name, f"{name}.__init__", parent, f"{parent}.__init__")
        return next((each for each in choices if each in SOURCES), "elsewhere")

    graph = {module: set(map(module_of, imports(tree))) for module, tree in SOURCES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(SOURCES)


def test_no_two_classes_share_a_name():
    homes = collections.defaultdict(list)
    for module, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_the_built_in_slas_use_only_the_public_api():
    trees = (tree for module, tree in SOURCES.items() if module.startswith("slas."))
    used = {name for tree in trees for name in imports(tree)}
    public = {f"mse.{name}" for name in mse.__all__}
    public |= {f"mse.compiled.{name}" for name in mse.compiled.__all__}
    assert {name for name in used if name.startswith("mse.")} <= public


def test_only_the_command_line_names_flags():
    """Elsewhere a flag goes through `option`, which in Python names the argument."""
    # These write commands for the user to run, and that is all that their flags are for.
    writers = {"rerun", "more_replicates", "catalogue", "starter", "selection", "arguments"}
    named = []
    for module, tree in SOURCES.items():
        if module.startswith("mse.cli.") or module.rpartition(".")[2] in writers:
            continue
        exempt = [
            node
            for node in ast.walk(tree)
            if (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
            or (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option")
        ]
        inside = {each for node in exempt for each in ast.walk(node)}
        texts = (n for n in ast.walk(tree) if isinstance(n, ast.Constant) and n not in inside)
        for text in texts:
            value = re.sub(r"`mse [^`]*`?", "", str(text.value))
            if re.search(r"(^|[ (`])--[a-z]", value) and value.split() != [value]:
                named.append(f"{module}, line {text.lineno}")
    assert not named
