"""The stand-in: what `gym.make` and `make_vec` return in a user's command and its children.

A *world* holds a task's rules, and knows no library. The stand-in puts it behind the calls of
whichever of `gymnasium` and `gym` the command imports.

_world              what a world must offer, and the spaces that it is told
_log                the one log of what was played, for probes and tasks
_site               the command's `sitecustomize`, and the hook that notes the files it opens
_making             replaces `make` and `make_vec`
_gymnasium, _gym    the environment in each library

A command's Python need not have `deferred_service`: it gets a copy of this folder on its path. So
imports here are relative, and nothing needs more than Python 3.8, NumPy and that library.
"""

from ._log import Notes as Notes, StepLog as StepLog
from ._making import OWN_ID as OWN_ID, spec_of as spec_of, stand_in as stand_in
from ._site import (
    OPENED as OPENED,
    IntoCopy as IntoCopy,
    is_installed as is_installed,
    watch_files as watch_files,
)
from ._world import Worlds as Worlds, described as described, needs_discrete as needs_discrete
