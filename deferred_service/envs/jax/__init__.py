"""`DeferredService-v0` as pure JAX functions with gymnax's interface.

They work under `jit`, `vmap`, `scan` and `grad`, and need the `jax` extra.
"""

# _env         `make`, and the environment
# _params      what may vary under `vmap`, and the tables of arrivals for it
# _centering   the running means of `for_learning`, as a part of the state
# _libraries   gymnax's boxes, and flax's checkpoints

from deferred_service._support import require

require("jax", "jax")

from deferred_service.envs.jax._env import Env, EnvState, make  # noqa: E402
from deferred_service.envs.jax._params import EnvParams  # noqa: E402

__all__ = ["Env", "EnvParams", "EnvState", "make"]
