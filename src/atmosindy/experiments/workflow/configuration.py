"""Read, merge and validate configuration files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from atmosindy.experiments.workflow.settings import Settings
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.text import decode_text
from atmosindy.settings.kinds import is_address

# The keys that name a file of equations.
_EQUATION_FILES = ("true_equations", "equations", "given")


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Refuse two equal keys, of which YAML would silently keep only the last."""
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise yaml.YAMLError(
                    f"the key '{key.value}' appears twice, again on line {key.start_mark.line + 1}"
                )
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def _whole_number(loader: _Loader, node: yaml.ScalarNode) -> Any:
    """Keep a range of levels such as 10:50 as text, which YAML would read as a number in base sixty."""
    return node.value if ":" in node.value else loader.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _whole_number)


def read_yaml(path: Path) -> dict[str, Any]:
    """Read the mapping in the YAML file at `path`, and raise an `InputError` that names any mistake."""
    try:
        content = yaml.load(decode_text(path.read_bytes()), _Loader)
    except OSError as error:
        raise InputError(
            f"Cannot read the configuration '{path}': {error.strerror}. Check the path."
        ) from None
    except UnicodeDecodeError as error:  # Guessing a code page would garble names without a sign.
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"Line {line} of '{path}' is not UTF-8 or UTF-16. Save the file as UTF-8.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = re.sub(r'\s+in "<unicode string>",', " at", str(error))
        raise InputError(f"'{path}' is not valid YAML: {cause}") from None
    if not isinstance(content, dict):
        raise InputError(f"'{path}' must hold `key: value` lines. See config/example-case.yaml.")
    return content


def merge(base: Any, override: Any) -> Any:
    """Lay `override` over `base`. Mappings merge key by key, and anything else is replaced."""
    if not isinstance(base, Mapping) or not isinstance(override, Mapping):
        return override
    return {**base, **{key: merge(base.get(key), value) for key, value in override.items()}}


def load_settings(base: Path, overrides: Mapping[str, Any]) -> tuple[Settings, list[str]]:
    """Read and validate the configuration.

    Args:
        base: The file of defaults.
        overrides: Settings that replace the defaults. The file named by `include` is applied last.

    Returns:
        The settings, and the user's own cases: those of the included file, or else those that the defaults
        lack.
    """
    content = read_yaml(base)
    content["cases"] = {name: _anchor_equations(case, base.parent) for name, case in content["cases"].items()}
    defaults = set(content["cases"])
    content = merge(content, overrides)
    included: list[str] = []
    include = content.pop("include", None)
    if include:
        path = Path(str(include))
        addition = read_yaml(path)
        cases = addition.get("cases")
        # Nothing is validated yet, so anything of the wrong type is left for pydantic to report.
        if isinstance(cases, dict):
            for name, case in cases.items():
                if isinstance(case, dict):
                    included.append(str(name))
                    cases[name] = _anchor_files(_anchor_equations(case, path.parent), path.parent)
        content = merge(content, addition)
    try:
        settings = Settings.model_validate(content)
    except ValidationError as error:
        problems = dict.fromkeys(_problem(detail["loc"], detail["msg"]) for detail in error.errors())
        raise InputError("\n".join(["The configuration is not valid:", *problems])) from None
    return settings, included or [name for name in settings.cases if name not in defaults]


def _problem(keys: tuple[int | str, ...], message: str) -> str:
    place = ".".join(map(str, keys)) or "top level"
    return f"  {place}: {message.removeprefix('Value error, ')}"


def _anchor_equations(case: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return `case` with the paths of its equation files starting from `folder`."""
    anchored = dict(case)
    for key, value in case.items():
        if key in _EQUATION_FILES and isinstance(value, str):
            anchored[key] = str(folder / value)
        elif isinstance(value, dict):
            anchored[key] = _anchor_equations(value, folder)
    return anchored


def _anchor_files(case: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return `case` with the paths of its data starting from `folder`, wherever the workflow runs."""
    files = case.get("files")
    if isinstance(files, str):
        files = [files]
    if not isinstance(files, list):
        return case
    anchored = []
    for file in files:
        if isinstance(file, str) and not is_address(file):
            file = str(folder / Path(file).expanduser())
        anchored.append(file)
    return case | {"files": anchored}
