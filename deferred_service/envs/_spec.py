"""An environment's `spec`, which must turn into JSON whatever its arguments were made of."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import timedelta
from enum import Enum
from typing import Any

from gymnasium.envs.registration import EnvSpec

from deferred_service.model import Scenario


def plain(value: Any) -> Any:
    """Return JSON values that our environments take as they take `value`."""
    if isinstance(value, Enum):
        return value.value
    if hasattr(value, "tolist"):  # NumPy, pandas, torch
        return value.tolist()
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(
        f"an environment made with a {type(value).__name__} has no JSON form for its spec; make it "
        "from numbers, arrays or a file's path, such as log=path with read_log's options, or "
        "demand=log.demand"
    )


class _ConvertingSpec(EnvSpec):
    """Converts only when asked: wrappers copy their spec, and a log as a list would be slow."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=plain(self.kwargs)))


class JsonSpec:
    """Holds the `spec` that `gym.make` assigns, with the caller's own objects as arguments."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if isinstance(spec, EnvSpec):
            try:
                json.dumps(spec.kwargs)
            except TypeError:
                given = {each.name: getattr(spec, each.name) for each in fields(spec) if each.init}
                self._spec = _ConvertingSpec(**given)
