"""The library's messages name Python's keywords. Only the command line writes flags."""

import ast
import re

import pytest
from interface_record import library
from public_names import PACKAGE, SOURCES, listed_by_file

# A long flag, one whose name an f-string fills in, or a short one such as -B.
FLAG = re.compile(r"(?<![\w-])--[a-z{][a-z}-]*|(?<![^\s(])-[BNJjq]\b")
KEYWORD = re.compile(r"`([a-z][a-z0-9_]*)[`=]")


def strings_in(code):
    """Yields the line and text of each string but the docstrings. An f-string's fields are {}."""
    nodes = list(ast.walk(ast.parse(code)))
    passed_over = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if node in passed_over:
            continue
        if isinstance(node, ast.JoinedStr):
            passed_over.update(node.values)
            pieces = [
                part.value if isinstance(part, ast.Constant) else "{}" for part in node.values
            ]
            yield node.lineno, "".join(pieces)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.lineno, node.value


def matches_in_library(pattern):
    """Yields the file, line and text of each match in the strings outside the command line."""
    for source in SOURCES:
        if not source.is_relative_to(PACKAGE / "cli"):
            for line, text in strings_in(source.read_text()):
                for match in pattern.findall(text):
                    yield source, line, match


def test_the_library_names_no_flag():
    flags = [(source, f"{flag} (line {line})") for source, line, flag in matches_in_library(FLAG)]
    assert not flags, "Name the keyword, in backticks, in place of:" + listed_by_file(flags)


def test_every_keyword_in_a_message_is_public():
    public = set()
    for path, items in library().items():
        public.update([path.rpartition(".")[2], *items])
    keywords = list(matches_in_library(KEYWORD))
    unknown = [
        (source, f"{keyword} (line {line})")
        for source, line, keyword in keywords
        if keyword not in public
    ]
    assert keywords
    assert not unknown, "No public function takes:" + listed_by_file(unknown)


@pytest.mark.parametrize(
    ("code", "has_flag"),
    [
        ('fail("pass --overwrite")', True),
        ('fail(f"lower -B to {limit}")', True),
        ('fail(f"pass --{name}")', True),
        ('fail("pass `overwrite=True`, for E-B or l = -1")', False),
        ('missing_values = ("nan", "--")', False),
        ('"""A docstring may name --overwrite."""', False),
    ],
)
def test_flags_are_told_from_other_text(code, has_flag):
    assert any(FLAG.search(text) for _, text in strings_in(code)) == has_flag
