"""Helpers that know nothing of the problem.

_checks, _limits     checks of input; how large it may be
_files, _folders     reading and writing files; output folders
_nests               arrays in dicts and tuples
_locks               one process at a time in a folder
_text, _progress     text that must get through any encoding; a progress bar
_rounding, _notebook numbers as tables show them; results as a notebook shows them
_imports, _on_import optional extras and users' modules; waiting for an import
_process, _signals   the state of this process; Ctrl-C and `kill`
_soap                an optimiser, for the reference and for learners
_student             Student's interval
_guard               processes of ours that must not outlive it
"""

from deferred_service._support import _limits
from deferred_service._support._checks import (
    Notice as Notice,
    NumericalError as NumericalError,
    choice as choice,
    flag as flag,
    integer as integer,
    known_keys as known_keys,
    number as number,
    require_memory as require_memory,
    show as show,
    warn_all as warn_all,
)
from deferred_service._support._files import (
    PathLike as PathLike,
    check_format as check_format,
    decode as decode,
    parse_toml as parse_toml,
    read_json as read_json,
    read_toml as read_toml,
    reading as reading,
    text_digest as text_digest,
    write_atomic as write_atomic,
    write_json as write_json,
)
from deferred_service._support._folders import (
    contents as contents,
    make_folder as make_folder,
    output_folder as output_folder,
    set_aside as set_aside,
)
from deferred_service._support._guard import (
    guarded as guarded,
    kill_marked as kill_marked,
    python_running as python_running,
)
from deferred_service._support._imports import (
    MissingExtraError as MissingExtraError,
    borrowed_path as borrowed_path,
    import_object as import_object,
    look_in as look_in,
    require as require,
)
from deferred_service._support._locks import (
    FolderInUse as FolderInUse,
    in_turn as in_turn,
    locked as locked,
)
from deferred_service._support._nests import each_array as each_array, leaves as leaves
from deferred_service._support._notebook import html_table as html_table
from deferred_service._support._on_import import on_import as on_import
from deferred_service._support._process import (
    MAX_SEED as MAX_SEED,
    cores as cores,
    isolated as isolated,
    one_thread as one_thread,
    seed_torch as seed_torch,
    seeded as seeded,
    seeded_torch as seeded_torch,
    silenced as silenced,
    versions as versions,
)
from deferred_service._support._progress import progress_bar as progress_bar
from deferred_service._support._rounding import (
    fixed as fixed,
    gap_cell as gap_cell,
    percent as percent,
    score_cell as score_cell,
    span as span,
)
from deferred_service._support._signals import (
    Stop as Stop,
    Terminated as Terminated,
    deferred_stop as deferred_stop,
    ended_politely as ended_politely,
)
from deferred_service._support._soap import soap_step as soap_step
from deferred_service._support._student import student_mean as student_mean
from deferred_service._support._text import (
    encodable as encodable,
    forgiving_console as forgiving_console,
    printable as printable,
)

limits = _limits
