"""Helpers that know nothing of the problem.

_checks, _limits     checks of input; how large it may be
_files, _folders     reading and writing files; output folders and their locks
_formats             the versions of stored files, and their migrations
_nests               arrays in dicts and tuples
_text, _display      numbers and names as text; a notebook's table, and a progress bar
_imports, _on_import optional extras and users' modules; waiting for an import
_process             the state of this process, and the signals that end it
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
from deferred_service._support._display import (
    html_table as html_table,
    progress_bar as progress_bar,
)
from deferred_service._support._files import (
    PathLike as PathLike,
    decode as decode,
    parse_toml as parse_toml,
    read_toml as read_toml,
    reading as reading,
    text_digest as text_digest,
    write_atomic as write_atomic,
)
from deferred_service._support._folders import (
    FolderInUse as FolderInUse,
    contents as contents,
    in_turn as in_turn,
    locked as locked,
    make_folder as make_folder,
    output_folder as output_folder,
    set_aside as set_aside,
)
from deferred_service._support._formats import (
    VERSIONS as VERSIONS,
    converted as converted,
    migrated as migrated,
    read_stored as read_stored,
    write_stored as write_stored,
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
from deferred_service._support._nests import each_array as each_array, leaves as leaves
from deferred_service._support._on_import import on_import as on_import
from deferred_service._support._process import (
    MAX_SEED as MAX_SEED,
    Stop as Stop,
    Terminated as Terminated,
    cores as cores,
    deferred_stop as deferred_stop,
    ended_politely as ended_politely,
    isolated as isolated,
    one_thread as one_thread,
    seed_torch as seed_torch,
    seeded as seeded,
    seeded_torch as seeded_torch,
    silenced as silenced,
    versions as versions,
)
from deferred_service._support._soap import soap_step as soap_step
from deferred_service._support._student import Mean as Mean, student_mean as student_mean
from deferred_service._support._text import (
    encodable as encodable,
    fixed as fixed,
    forgiving_console as forgiving_console,
    gap_cell as gap_cell,
    percent as percent,
    printable as printable,
    score_cell as score_cell,
    span as span,
)

limits = _limits
