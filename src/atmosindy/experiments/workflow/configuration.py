"""Read, merge and validate configuration files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from atmosindy.experiments.workflow.settings import Settings
from atmosindy.io.opening import is_address
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.text import decode_text


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """YAML would silently keep only the last of two equal keys."""
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.YAMLError(
                    f"the key '{key.value}' appears twice, again on line {key.start_mark.line + 1}"
                )
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def _whole_number(loader: _Loader, node: yaml.ScalarNode) -> Any:
    """YAML would read the levels 10:50 in base sixty."""
    return node.value if ":" in node.value else loader.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _whole_number)


def read_yaml(path: Path) -> dict[str, Any]:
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
    """Mappings merge key by key; anything else is replaced."""
    if not isinstance(base, Mapping) or not isinstance(override, Mapping):
        return override
    return {**base, **{key: merge(base.get(key), value) for key, value in override.items()}}


def load_settings(base: Path, overrides: Mapping[str, Any]) -> tuple[Settings, list[str]]:
    """The base file, then the overrides, then the file named by `include`; and the cases that it names."""
    content = read_yaml(base)
    for case in content["cases"].values():
        _anchor_equations(case, base.parent)
    content = merge(content, overrides)
    included: list[str] = []
    if include := content.pop("include", None):
        addition = read_yaml(Path(str(include)))
        cases = addition.get("cases")
        for name, case in cases.items() if isinstance(cases, dict) else ():
            if isinstance(case, dict):
                included.append(str(name))
                _anchor_files(case, Path(str(include)).parent)
        content = merge(content, addition)
    try:
        return Settings.model_validate(content), included
    except ValidationError as error:
        problems = dict.fromkeys(_problem(one["loc"], one["msg"]) for one in error.errors())
        raise InputError("\n".join(["The configuration is not valid:", *problems])) from None


def _problem(keys: tuple[int | str, ...], message: str) -> str:
    return f"  {'.'.join(map(str, keys)) or 'top level'}: {message.removeprefix('Value error, ')}"


def _anchor_equations(case: dict[str, Any], folder: Path) -> None:
    outlooks = case.get("outlooks")
    for outlook in outlooks.values() if isinstance(outlooks, dict) else ():
        if isinstance(outlook, dict) and isinstance(outlook.get("true_equations"), str):
            outlook["true_equations"] = str(folder / outlook["true_equations"])


def _anchor_files(case: dict[str, Any], folder: Path) -> None:
    """An included file's paths start from that file, wherever the workflow runs."""
    _anchor_equations(case, folder)
    files = case.get("files")
    files = [files] if isinstance(files, str) else files
    if isinstance(files, list):
        case["files"] = [
            str(folder / Path(file).expanduser()) if isinstance(file, str) and not is_address(file) else file
            for file in files
        ]
