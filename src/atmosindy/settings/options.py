"""Groups of options, from which keywords, flags, configuration keys and stored settings all come."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeVar

from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.kinds import Kind

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    kind: Kind
    meaning: str
    default: Any = None

    def checked(self, name: str, value: Any) -> Any:
        """The value as plain data. None means the default."""
        try:
            return self.default if value is None else self.kind.check(value)
        except (ValueError, TypeError):
            raise InputError(f"{setting(name)} must be {self.kind.expected}, not {value!r}.") from None


def option(kind: Kind, meaning: str, default: Any = None) -> Any:
    return field(default=default, metadata={"option": Option(kind, meaning, default)})


@dataclass(frozen=True)
class Options:
    """A frozen group of options, each checked when the group is made."""

    def __post_init__(self) -> None:
        for name, one in self.options().items():
            object.__setattr__(self, name, one.checked(name, getattr(self, name)))

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {item.name: item.metadata["option"] for item in fields(cls)}

    @classmethod
    def like(cls, name: str) -> Any:
        """The same option for another group, where it has no default."""
        return option(cls.options()[name].kind, cls.options()[name].meaning)

    @classmethod
    def picked(cls, given: Mapping[str, Any]) -> Self:
        """This group's share of some keywords."""
        return cls(**{name: given[name] for name in cls.options() if name in given})

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Like `picked`, but any other keyword is a mistake."""
        for name in given.keys() - cls.options().keys():
            raise TypeError(f"Unexpected keyword argument '{name}'. {suggest(name, cls.options())}")
        return cls(**given)


def takes(*groups: type[Options]) -> Callable[[Function], Function]:
    """Show a function's `**options` one by one in its signature, and at the end of its docstring's Args."""

    def describe(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        options = {name: one for group in groups for name, one in group.options().items()}
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=one.default)
            for name, one in options.items()
            if name not in signature.parameters
        ]
        function.__dict__["__signature__"] = signature.replace(parameters=own + added)
        lines = "\n".join(f"    {name}: {one.meaning}" for name, one in options.items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("    **options", lines)
        return function

    return describe
