"""Helpers that know nothing of the problem.

_checks, _limits     checks of input; how large it may be
_files, _folders     reading and writing files; output folders and their locks
_text, _progress     text that must get through any encoding; a progress bar
_imports             optional extras, and users' modules
_process, _signals   the state of this process; Ctrl-C and `kill`
_guard               processes of ours that must not outlive it
"""

from deferred_service._support import _limits as limits
from deferred_service._support._checks import (
    Notice,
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
    parse_toml,
    read_json,
    read_toml,
    reading,
    write_atomic,
    write_json,
)
from deferred_service._support._folders import (
    FolderInUse,
    contents,
    locked,
    make_folder,
    output_folder,
    set_aside,
)
from deferred_service._support._guard import guarded, python_running
from deferred_service._support._imports import (
    MissingExtraError,
    borrowed_path,
    import_object,
    look_in,
    require,
)
from deferred_service._support._process import (
    MAX_SEED,
    cores,
    environment,
    isolated,
    one_thread,
    seeded,
    silenced,
    versions,
)
from deferred_service._support._progress import progress_bar
from deferred_service._support._signals import Stop, Terminated, deferred_stop, ended_politely
from deferred_service._support._text import encodable, forgiving_console

__all__ = [
    "MAX_SEED",
    "FolderInUse",
    "MissingExtraError",
    "Notice",
    "NumericalError",
    "PathLike",
    "Stop",
    "Terminated",
    "borrowed_path",
    "check_format",
    "choice",
    "contents",
    "cores",
    "decode",
    "deferred_stop",
    "encodable",
    "ended_politely",
    "environment",
    "flag",
    "forgiving_console",
    "guarded",
    "import_object",
    "integer",
    "isolated",
    "known_keys",
    "limits",
    "locked",
    "look_in",
    "make_folder",
    "number",
    "one_thread",
    "output_folder",
    "parse_toml",
    "progress_bar",
    "python_running",
    "read_json",
    "read_toml",
    "reading",
    "require",
    "seeded",
    "set_aside",
    "show",
    "silenced",
    "versions",
    "warn_all",
    "write_atomic",
    "write_json",
]
