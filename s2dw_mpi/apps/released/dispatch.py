"""Lets one name take both an application's present calling form and its earlier one."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeVar, cast, overload

Present = ParamSpec("Present")
Earlier = ParamSpec("Earlier")
Result = TypeVar("Result")
# Tells from a call's positional arguments and keywords whether it is in the earlier form.
Test = Callable[[tuple[Any, ...], Mapping[str, Any]], bool]


class Application(Protocol[Present, Earlier, Result]):
    released: Callable[Earlier, Result]

    @overload
    def __call__(self, *arguments: Present.args, **keywords: Present.kwargs) -> Result: ...
    @overload
    def __call__(self, *arguments: Earlier.args, **keywords: Earlier.kwargs) -> Result: ...


def in_both_forms(
    present: Callable[Present, Result],
    released: Callable[Earlier, Result],
    is_released: Test | None = None,
) -> Application[Present, Earlier, Result]:
    """The result has the present form's signature and docstring, and the adapter as `released`.

    Without a test, a call goes to the adapter if it does not fit the present signature. The result
    must be given the present function's name in the adapter's module, where pickle looks for it.
    """

    @wraps(present)
    def application(*arguments: Any, **keywords: Any) -> Result:
        if is_released:
            goes_to_adapter = is_released(arguments, keywords)
        else:
            goes_to_adapter = not _fits(present, arguments, keywords)
        return (released if goes_to_adapter else present)(*arguments, **keywords)

    application.__module__ = released.__module__
    both = cast(Application[Present, Earlier, Result], application)
    both.released = released
    return both


def _fits(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: Mapping[str, Any]
) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True
