"""The package's structure. import-linter checks its layers in CI."""

import ast
import graphlib
import inspect
import subprocess
import sys

import pytest
from examples import ROOT

import optcharge as oc

PACKAGE = ROOT / "optcharge"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imported_modules(path, modules):
    """Imports inside functions, and those under TYPE_CHECKING, count too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in modules else node.module for name in inner)


def test_no_modules_import_each_other_in_a_circle():
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    imports = {
        name: set(imported_modules(path, paths)) & set(paths) for name, path in paths.items()
    }
    assert "optcharge.driver.solve" in imports["optcharge.api"]
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(paths)


@pytest.mark.parametrize("name", [name for name in oc.__all__ if name != "__version__"])
def test_a_public_name_describes_each_of_its_arguments(name):
    public = getattr(oc, name)
    if hasattr(public, "model_fields"):
        # A field may be described by the base class that it comes from.
        text = " ".join(base.__doc__ or "" for base in public.__mro__)
        arguments = list(public.model_fields)
    else:
        text = f"{public.__doc__} {public.__init__.__doc__}"
        arguments = [x for x in inspect.signature(public).parameters if x != "layout"]
    assert public.__doc__
    assert [argument for argument in arguments if f"{argument}:" not in text] == []


def test_the_command_starts_without_its_slow_libraries():
    script = "import sys, optcharge.cli; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "optcharge.physics.correction" in imported
    assert {"scipy", "numba", "matplotlib", "pybamm", "h5py", "pyarrow"} & set(imported) == set()
