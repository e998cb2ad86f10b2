"""Helpers that know nothing of the problem: checks of input, files, imports, the process."""

from deferred_service._support._checks import (
    NumericalError,
    choice,
    flag,
    integer,
    known_keys,
    number,
    show,
    warn_all,
)
from deferred_service._support._files import (
    PathLike,
    check_format,
    decode,
    output_folder,
    read_json,
    read_toml,
    reading,
    write_atomic,
    write_json,
)
from deferred_service._support._imports import (
    MissingExtraError,
    borrowed_path,
    import_object,
    look_in,
    require,
)
from deferred_service._support._process import (
    MAX_SEED,
    deferred_interrupt,
    environment,
    isolated,
    seeded,
    unheard,
    versions,
)
from deferred_service._support._progress import progress_bar

__all__ = [
    "MAX_SEED",
    "MissingExtraError",
    "NumericalError",
    "PathLike",
    "borrowed_path",
    "check_format",
    "choice",
    "decode",
    "deferred_interrupt",
    "environment",
    "flag",
    "import_object",
    "integer",
    "isolated",
    "known_keys",
    "look_in",
    "number",
    "output_folder",
    "progress_bar",
    "read_json",
    "read_toml",
    "reading",
    "require",
    "seeded",
    "show",
    "unheard",
    "versions",
    "warn_all",
    "write_atomic",
    "write_json",
]
