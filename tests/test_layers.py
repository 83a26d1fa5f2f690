"""Imports point down the layers, and each heavy library has one importer."""

import ast
import gc
import graphlib
from pathlib import Path

import pytest

import dcp_alloc

ROOT = Path(dcp_alloc.__file__).parent
LAYERS = [
    "support",
    "model",
    "solvers",
    "signomial",
    "search formats",
    "power",
    "convex exact tsch",
    "results",
    "api",
    "studies plots",
    "cli",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
OWNER = {
    "cvxpy": "solvers signomial convex tsch",
    "highspy": "exact solvers",
    "casadi": "solvers",
    "numba": "search power",
    "matplotlib": "plots",
    "cyclopts": "cli",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [name for name in LEVEL if list(ROOT.glob(name + "*"))])
def test_imports_point_down(layer):
    for path in [*ROOT.glob(f"{layer}/**/*.py"), *ROOT.glob(f"{layer}.py")]:
        for top, *rest in imports(path):
            assert layer in OWNER.get(top, layer).split(), f"{path.name} imports {top}"
            if top == "dcp_alloc" and rest[:1] != ["__version__"]:
                used = LEVEL.get(rest[0] if rest else "", LEVEL["api"])
                assert used <= LEVEL[layer], f"{path.name} imports {rest}"


@pytest.mark.parametrize(
    ("folder", "allowed"), [("validation", {"validation"}), ("radio", {"radio", "validation"})]
)
def test_the_folders_of_model_lie_below_it(folder, allowed):
    used = {
        parts[2]
        for path in ROOT.glob(f"model/{folder}/*.py")
        for parts in imports(path)
        if parts[:2] == ["dcp_alloc", "model"]
    }
    assert folder in used
    assert used <= allowed


def modules_used_by(*patterns):
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    assert len(paths) >= len(patterns)
    return [parts[1:] for path in paths for parts in imports(path) if parts[0] == "dcp_alloc"]


@pytest.mark.parametrize("method", ["convex", "exact", "tsch"])
def test_no_method_imports_another(method):
    assert {parts[0] for parts in modules_used_by(f"{method}/**/*.py")} & {"convex", "exact", "tsch"} == {
        method
    }


def test_the_engine_knows_no_network():
    assert {parts[0] for parts in modules_used_by("solvers/**/*.py")} == {"solvers", "support"}
    assert {parts[0] for parts in modules_used_by("signomial/*.py")} == {"signomial", "solvers", "support"}


def test_the_equations_import_no_algorithm():
    equations = ["pairs", "relaxation", "geometric", "vocabulary", "model", "stages", "named", "sensitivity"]
    used = modules_used_by(*(f"convex/{name}.py" for name in equations), "convex/formulation/*.py")
    assert {name for parts in used if parts[0] == "convex" for name in parts[1:2]} <= {
        *equations,
        "formulation",
    }


@pytest.mark.parametrize("folder", ["tests", "benchmarks", "references"])
def test_tests_and_benchmarks_share_only_the_references(folder):
    used = {
        parts[0] for path in (Path(__file__).parents[1] / folder).rglob("*.py") for parts in imports(path)
    }
    assert "references" in used
    assert used & {"tests", "benchmarks"} <= {folder}


def foreign_private_names(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    defined = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    defined |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {node.target.id for node in nodes if isinstance(node, ast.AnnAssign) and node.simple}
    defined |= {node.value for node in nodes if isinstance(node, ast.Constant)}  # as for setattr
    used = {node.attr for node in attributes} | {parts[-1] for parts in imports(path)}
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    return (
        private - defined - {"_replace", "_asdict", "_fields", "_make", "_exit", "_grad", "_domain"}
    )  # of other libraries


def test_no_module_uses_the_private_names_of_another():
    assert {str(path): names for path in ROOT.rglob("*.py") if (names := foreign_private_names(path))} == {}


def test_no_modules_import_each_other():
    paths = {(*path.relative_to(ROOT.parent).parts[:-1], path.stem): path for path in ROOT.rglob("*.py")}
    graph = {
        name: {used for parts in imports(path) for used in (tuple(parts), tuple(parts[:-1])) if used in paths}
        for name, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)


@pytest.fixture(autouse=True, scope="module")
def _no_garbage():
    """In Python 3.11, `ast.parse` fails if a finalizer logs a traceback meanwhile, as dask's can."""
    gc.collect()
