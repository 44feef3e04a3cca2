"""Finds the package's public modules and names, so that a new one cannot be overlooked.

Every top-level module but the core is public, and its `__all__` lists its public names.
"""

import ast
import dataclasses
import importlib
import importlib.util
import inspect
import pkgutil
import re
import sys
import textwrap
from collections import defaultdict
from functools import cache
from pathlib import Path
from unittest.mock import MagicMock

import s2dw_mpi

PACKAGE = Path(s2dw_mpi.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))
# Below the top level, only these are public.
SUBMODULES = ("s2dw_mpi.apps.strings", "s2dw_mpi.wavelets.design")
# These import JAX and PyTorch, which `make test` does without.
BINDINGS = ("s2dw_mpi.jax", "s2dw_mpi.torch")
# Their constructors are private: users get them from functions.
RESULTS = ("Coefficients", "CoefficientStream", "SignalFile", "StringModel")


def module_name(source):
    parts = source.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


@cache
def public_modules():
    names = [module.name for module in pkgutil.iter_modules(s2dw_mpi.__path__)]
    top_level = [f"s2dw_mpi.{name}" for name in names if name != "core" and name[0] != "_"]
    return sorted(["s2dw_mpi", *top_level, *SUBMODULES])


@cache
def load(name):
    """Imports a module. A binding gets stand-ins for its framework, and is not registered."""
    if name not in BINDINGS:
        return importlib.import_module(name)
    spec = importlib.util.find_spec(name)
    framework = name.removeprefix("s2dw_mpi.")
    imports = re.findall(rf"(?:import|from) ({framework}[\w.]*)", Path(spec.origin).read_text())
    stand_in = MagicMock()
    stand_in.autograd.Function = object  # it is a base class
    installed = {each: sys.modules[each] for each in imports if each in sys.modules}
    sys.modules.update(dict.fromkeys(imports, stand_in))
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    finally:
        for each in set(imports):
            del sys.modules[each]
        sys.modules.update(installed)
    return module


def public_objects():
    """Yields the dotted path and the value of every public name, and of every class's members."""
    for module in map(load, public_modules()):
        for name in module.__all__:
            path = f"{module.__name__}.{name}"
            value = getattr(module, name)
            yield path, value
            if inspect.isclass(value) and not issubclass(value, Exception):
                for member in dir(value):
                    if not member.startswith("_"):
                        yield f"{path}.{member}", getattr(value, member)


def listed_by_file(offences):
    """A failure message, from pairs of a source file and what is wrong in it."""
    by_file = defaultdict(list)
    for source, offence in offences:
        by_file[Path(source).relative_to(PACKAGE.parent)].append(offence)
    return "".join(f"\n{file}: {', '.join(by_file[file])}" for file in sorted(by_file))


def is_function(value):
    return inspect.isroutine(value) and callable(value)


def takes_arguments(value):
    if inspect.isclass(value):
        return value.__name__ not in RESULTS and not issubclass(value, Exception)
    return is_function(value)


@cache
def syntax_tree(definition):
    """The `def` or `class` statement of a function or a class."""
    return ast.parse(textwrap.dedent(inspect.getsource(definition))).body[0]


def own_classes(cls):
    """A class, and those of its bases that belong to the package."""
    return [base for base in cls.__mro__ if base.__module__.startswith("s2dw_mpi")]


def instance_attributes(cls):
    """The dataclass fields, and what the docstring lists and the methods assign to `self`."""
    documented = set()
    assigned = set()
    for base in own_classes(cls):
        documented.update(re.findall(r"^ +(\w+): ", base.__doc__ or "", re.MULTILINE))
        for node in ast.walk(syntax_tree(base)):
            is_assignment = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if is_assignment and ast.unparse(node.value) == "self":
                assigned.add(node.attr)
    names = documented & assigned
    if dataclasses.is_dataclass(cls):
        names.update(field.name for field in dataclasses.fields(cls))
    return sorted(name for name in names if not name.startswith("_"))
