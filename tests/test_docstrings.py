"""The docstrings' examples run, and a public function says what it returns and raises."""

import ast
import doctest
import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pytest
from public_names import (
    BINDINGS,
    SOURCES,
    is_function,
    listed_by_file,
    module_name,
    public_objects,
    syntax_tree,
)

# The bindings cannot be imported here. Their examples are those of docs/guides/gradients.md.
IMPORTABLE = [source for source in SOURCES if module_name(source) not in BINDINGS]


def prompts_in(text):
    return len(re.findall(r"^ *>>> ", text, re.MULTILINE))


def examples_in(source):
    """The docstrings of a file that hold examples. These see their module's names."""
    if not prompts_in(source.read_text()):
        return []
    docstrings = doctest.DocTestFinder().find(importlib.import_module(module_name(source)))
    return [docstring for docstring in docstrings if docstring.examples]


EXAMPLES = [example for source in IMPORTABLE for example in examples_in(source)]


@pytest.mark.parametrize("example", EXAMPLES, ids=[example.name for example in EXAMPLES])
def test_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    outcome = runner.run(example, out=report.append)
    assert not outcome.failed, "".join(report)


def test_no_example_is_overlooked():
    """doctest passes over some docstrings without a word, such as those of nested functions."""
    overlooked = []
    for source in SOURCES:
        examples = examples_in(source) if source in IMPORTABLE else []
        run = sum(prompts_in(example.docstring) for example in examples)
        written = prompts_in(source.read_text())
        if run < written:
            overlooked.append((source, f"{written - run} statements"))
    assert not overlooked, "These examples are never run:" + listed_by_file(overlooked)


def public_functions():
    """Each public function or method of the package, once."""
    return {
        inspect.unwrap(getattr(value, "__func__", value))
        for _, value in public_objects()
        if is_function(value) and (getattr(value, "__module__", None) or "").startswith("s2dw_mpi")
    }


def offenders(is_silent):
    """The file and the name of each public function whose docstring leaves something out."""
    silent = filter(is_silent, public_functions())
    return sorted((inspect.getsourcefile(function), function.__qualname__) for function in silent)


def has_section(function, titles):
    return bool(re.search(rf"^({titles}):$", inspect.getdoc(function) or "", re.MULTILINE))


def hides_its_result(function):
    # The last is that of a context manager.
    if inspect.signature(function).return_annotation in (None, "None", Iterator[None]):
        return False
    if has_section(function, "Returns|Yields"):
        return False
    # In a short docstring, a section would only repeat a summary such as "Returns a copy."
    summary_tells = (inspect.getdoc(function) or "").startswith(("Returns", "Yields"))
    return has_section(function, "Args") or not summary_tells


def nodes_run_by(node):
    """Yields what is inside a definition, without the functions that it defines."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.Lambda):
            yield child
            yield from nodes_run_by(child)


@cache
def private_helpers(source):
    """The private functions and methods of a file, by name."""
    nodes = ast.walk(ast.parse(Path(source).read_text()))
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    return {node.name: node for node in functions if node.name.startswith("_")}


def can_raise(definition, helpers):
    """Whether it, or a helper that it calls, has a `raise` or a check such as `require_integer`."""
    for node in nodes_run_by(definition):
        if isinstance(node, ast.Raise) and "NotImplementedError" not in ast.unparse(node):
            return True
        if isinstance(node, ast.Call):
            called = ast.unparse(node.func).rpartition(".")[2]
            if called.lstrip("_").startswith("require_"):
                return True
            # Each helper is followed once, since it may be recursive.
            if called in helpers and can_raise(helpers.pop(called), helpers):
                return True
    return False


def hides_its_errors(function):
    helpers = dict(private_helpers(inspect.getsourcefile(function)))
    return can_raise(syntax_tree(function), helpers) and not has_section(function, "Raises")


def test_public_functions_say_what_they_return():
    silent = offenders(hides_its_result)
    assert not silent, "These need a `Returns:` section:" + listed_by_file(silent)


def test_public_functions_say_what_they_raise():
    silent = offenders(hides_its_errors)
    assert not silent, "These need a `Raises:` section:" + listed_by_file(silent)


def _count_rings(grid):
    return grid.require_rings()


def test_a_silent_docstring_is_noticed():
    def silent(grid) -> int:
        """Counts the rings."""
        return _count_rings(grid)

    def complete(grid) -> int:
        """Counts the rings.

        Returns:
            Their number.

        Raises:
            S2dwError: If there are none.
        """
        return grid.require_rings()

    assert hides_its_result(silent)
    assert hides_its_errors(silent)
    assert not hides_its_result(complete)
    assert not hides_its_errors(complete)
