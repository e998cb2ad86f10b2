"""`make` and `make_vec` that give a world, whatever id they are asked for.

The world is registered under an id of its own, and the library's real function makes that. So it
comes in the wrappers that scripts expect of their version, `TimeLimit` outermost.
"""

from __future__ import annotations

import copy
import inspect
import sys
import threading
from contextlib import suppress
from functools import partial, wraps
from importlib import import_module
from types import ModuleType
from typing import Any, Callable

from ._log import StepLog
from ._world import Worlds, needs_discrete

OWN_ID = "DeferredStandIn-v0"  # what `{env}` becomes

# A script that stops at `spec.reward_threshold` must not reach it. No probe's return comes near the
# first number, so an id's lower threshold is replaced by the second.
_LEAST_THRESHOLD, _THRESHOLD = 50, 1e6
_OF_THE_REAL_TASK = "max_episode_steps", "apply_api_compatibility"  # options that are left out
_NATIVE_MODES = "vector_entry_point", "custom"  # of `make_vec`; a world has no vector form


class _EntryPoint:
    """Builds the environment. It ignores the options of the id that it stands for."""

    def __init__(self, library: str, make: Worlds, spaces: Any = None) -> None:
        self._parts = library, make, spaces

    def __call__(self, render_mode: str | None = None, **_: Any) -> Any:
        library, make, spaces = self._parts
        kind = getattr(import_module(f"._{library}", __package__), f"{library.title()}Env")
        return kind(make, copy.deepcopy(spaces), render_mode)


def spec_of(make: Worlds) -> Any:
    """Return what Gymnasium's `make` and `make_vec` take for a world, without any stand-in."""
    from gymnasium.envs.registration import EnvSpec

    entry_point = _EntryPoint("gymnasium", make)
    return EnvSpec(OWN_ID, entry_point, _THRESHOLD, max_episode_steps=make(None).limit)


def stand_in(library: ModuleType, make: Worlds, any_id: bool) -> None:
    """Replace a library's functions. They give the world for `OWN_ID`, or for `any_id`."""
    maker = _Maker(library, make, any_id)
    for name in ("make", "make_vec"):
        if hasattr(library, name):
            replaced = maker.replacing(getattr(library, name))
            for module in (library, library.envs, library.envs.registration):
                setattr(module, name, replaced)
    sys.excepthook = partial(_note_crash, StepLog(make.folder), sys.excepthook)


def _note_crash(log: StepLog, usual: Callable[..., Any], *crash: Any) -> None:
    if needs_discrete(crash[1]):
        log.note("needs_discrete", True)
    usual(*crash)


class _Maker:
    def __init__(self, library: ModuleType, make: Worlds, any_id: bool) -> None:
        self._library, self._make, self._any_id = library, make, any_id
        self._note = StepLog(make.folder).note
        self._real_make = library.make
        self._ids: dict[str, str] = {}  # ours, by the id and the options that were asked for
        self._lock, self._is_building = threading.RLock(), False
        self._register(OWN_ID, None, _THRESHOLD)

    def replacing(self, real: Callable[..., Any]) -> Callable[..., Any]:
        """Return `make` or `make_vec`, which calls the real one with our id."""
        signature = inspect.signature(real)

        @wraps(real)
        def replaced(*arguments: Any, **keywords: Any) -> Any:
            """Swap the id, and drop the options that only the real task could follow."""
            call = signature.bind(*arguments, **keywords)
            given, options = call.arguments, call.arguments.get("kwargs", {})
            with self._lock:
                ours = self._our_id(given["id"], options)
            if ours is None:
                return real(*arguments, **keywords)
            given["id"] = ours
            for name in _OF_THE_REAL_TASK:
                options.pop(name, None)
                if name in given:
                    given[name] = None
            mode = given.get("vectorization_mode")
            if getattr(mode, "value", mode) in _NATIVE_MODES:
                given["vectorization_mode"] = "sync"
            self._note("library", (self._library.__name__, self._library.__version__))
            return real(*call.args, **call.kwargs)

        return replaced

    def _our_id(self, asked: Any, options: dict[str, Any]) -> Any:
        """Return what to make instead, or None if the real environment is wanted."""
        if asked == OWN_ID or isinstance(getattr(asked, "entry_point", None), _EntryPoint):
            return asked
        if self._is_building or not self._any_id or asked in self._ids.values():
            return None
        if not self._make(None).imitates:
            return OWN_ID
        left_out = ("render_mode", *_OF_THE_REAL_TASK)
        options = {key: value for key, value in options.items() if key not in left_out}
        key = repr((asked, options))
        if key not in self._ids:
            self._ids[key] = self._imitate(asked, options, f"DeferredStandIn{len(self._ids)}-v0")
        return self._ids[key]

    def _imitate(self, asked: Any, options: dict[str, Any], ours: str) -> str:
        """Build the real environment once, and register a world with its spaces."""
        name = getattr(asked, "id", asked)
        self._is_building = True  # its entry point may make other ids
        try:
            real = self._real_make(asked, **options)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            self._note("unfit_id", f"{name} cannot be built, so its spaces are unknown ({cause})")
            raise
        finally:
            self._is_building = False
        spaces, spec = (real.observation_space, real.action_space), real.spec
        real.close()
        threshold = spec.reward_threshold or 0
        try:
            self._register(ours, spaces, threshold if threshold > _LEAST_THRESHOLD else _THRESHOLD)
        except ValueError as error:
            self._note("unfit_id", why := f"no probe can replace {name}, because {error}")
            raise ValueError(why) from None
        with suppress(AttributeError):  # gym 0.22 and 0.23 derive it
            self._library.spec(ours).id = spec.id
        return ours

    def _register(self, ours: str, spaces: Any, threshold: float) -> None:
        entry_point = _EntryPoint(self._library.__name__, self._make, spaces)
        world = entry_point().world if spaces else self._make(None)
        if spaces:
            self._note("spaces", world.spaces)
        self._library.register(
            ours, entry_point=entry_point, max_episode_steps=world.limit, reward_threshold=threshold
        )
        self._library.spec(ours).disable_env_checker = True  # the old gym's fails with NumPy 2
