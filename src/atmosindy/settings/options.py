"""Groups of options, from which keywords, flags, configuration keys and stored settings all come."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeVar

from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.kinds import Kind

if TYPE_CHECKING:  # PyQG's conda environment has Python 3.10, which lacks it.
    from typing import Self

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """One option.

    Args:
        kind: The values that it takes.
        meaning: Its line in `--help` and in docstrings.
        default: Its value when none is given.
        needs: Another option, or a kind of data, without which it has no effect.
    """

    kind: Kind
    meaning: str
    default: Any = None
    needs: str | None = None

    def checked(self, name: str, value: Any) -> Any:
        """Return a value as plain data, or raise an InputError that says what is expected.

        Args:
            name: The option's name, for the message.
            value: What the user gave. None means the default.
        """
        if value is None:
            return self.default
        try:
            return self.kind.check(value)
        except (ValueError, TypeError):
            raise InputError(f"{setting(name)} must be {self.kind.expected}, not {value!r}.") from None


def option(kind: Kind, meaning: str, default: Any = None, needs: str | None = None) -> Any:
    """Declare a field of an `Options` dataclass as an option. The arguments are those of `Option`."""
    return field(default=default, metadata={"option": Option(kind, meaning, default, needs)})


@dataclass(frozen=True)
class Options:
    """A frozen group of options, each checked when the group is made.

    A group's docstring is its heading in `--help`.
    """

    def __post_init__(self) -> None:
        for name, declared in self.options().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Return the group's options by name."""
        return {item.name: item.metadata["option"] for item in fields(cls)}

    def without_effect(self, facts: Collection[str]) -> list[str]:
        """Return a note on each option that was set, although what it needs is absent.

        Args:
            facts: The kinds of data that are at hand, in the words of `Option.needs`.
        """
        notes = []
        options = self.options()
        for name, declared in options.items():
            needs = declared.needs
            if needs is None or getattr(self, name) == declared.default:
                continue
            if needs in options and not getattr(self, needs):
                notes.append(f"{setting(name)} had no effect, since it needs {setting(needs)}.")
            elif needs not in options and needs not in facts:
                notes.append(f"{setting(name)} had no effect, since it needs {needs}.")
        return notes

    @classmethod
    def like(cls, name: str, needs: str | None = None) -> Any:
        """Declare one of this group's options again for another group, where it has no default.

        Args:
            name: The option's name in this group.
            needs: What it needs there.
        """
        original = cls.options()[name]
        return option(original.kind, original.meaning, needs=needs)

    @classmethod
    def picked(cls, given: Mapping[str, Any]) -> Self:
        """Make the group from those keywords that belong to it, and ignore the others.

        Args:
            given: Values by the names of options.
        """
        return cls(**{name: given[name] for name in cls.options() if name in given})

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Make the group from keywords, and raise a TypeError for one that does not belong to it.

        Args:
            given: Values by the names of options.
        """
        known = cls.options()
        for name in given:
            if name not in known:
                raise TypeError(f"Unexpected keyword argument '{name}'. {suggest(name, known)}")
        return cls(**given)


def takes(*groups: type[Options]) -> Callable[[Function], Function]:
    """Return a decorator that lists a function's `**options` one by one, in its signature and docstring.

    Args:
        *groups: The groups of options that the function accepts.
    """
    options: dict[str, Option] = {}
    for group in groups:
        options |= group.options()

    def describe(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [
            parameter
            for parameter in signature.parameters.values()
            if parameter.kind != inspect.Parameter.VAR_KEYWORD
        ]
        for name, declared in options.items():
            if name not in signature.parameters:
                keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared.default)
                parameters.append(keyword)
        function.__dict__["__signature__"] = signature.replace(parameters=parameters)

        lines = "\n".join(f"    {name}: {declared.meaning}" for name, declared in options.items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("    **options", lines)
        return function

    return describe
