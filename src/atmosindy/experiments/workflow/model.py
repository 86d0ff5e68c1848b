"""The base of every part of the configuration."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from atmosindy.runtime.errors import suggest


class Model(BaseModel):
    """A frozen group of settings that refuses unknown keys, and suggests the key that may have been meant."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
            # null restores a default.
            return {key: value for key, value in given.items() if value is not None}
        return given

    def chosen(self, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
        """Return the settings that have a value as plain data, apart from those named in `without`."""
        return self.model_dump(mode="json", exclude_none=True, exclude=set(without))
