"""The JAX environment beside gymnax's CartPole, each in a compiled loop on JAX's default device.

Both get the same loop: fresh keys for every copy and step, actions that depend on the observation,
and the params as an argument. It returns the sum of rewards, so the compiler can drop no step.
"""

from collections.abc import Callable
from typing import Any

import gymnax
import jax

from benchmarks.timing import best_times, row
from deferred_service.envs.jax import make

COPIES, STEPS = 1_024, 1_000


def looped(env: Any, params: Any, act: Callable[[jax.Array], jax.Array]) -> Callable[[], object]:
    @jax.jit
    def run(key: jax.Array, params: Any) -> Any:
        def slot(carry: Any, key: jax.Array) -> tuple[Any, None]:
            seen, state, earned = carry
            keys = jax.random.split(key, COPIES)
            seen, state, reward, *_ = step(keys, state, jax.vmap(act)(seen), params)
            return (seen, state, earned + reward), None

        step = jax.vmap(env.step, (0, 0, 0, None))
        first, key = jax.random.split(key)
        start = jax.vmap(env.reset, (0, None))(jax.random.split(first, COPIES), params)
        carry = *start, jax.numpy.zeros(COPIES)
        return jax.lax.scan(slot, carry, jax.random.split(key, STEPS))[0]

    def task() -> object:
        return jax.block_until_ready(run(jax.random.key(0), params))

    task()
    return task


def main() -> None:
    tasks = [looped(*gymnax.make("CartPole-v1"), lambda seen: (seen[2] > 0).astype(int))]
    scenarios = "default", "ev-daily", "wait-8"
    for env, params in map(make, scenarios):
        tasks.append(looped(env, params, lambda seen, k=env.num_actions: 1 / (2 + seen[:k])))
    peer, *ours = (1e9 * seconds / (COPIES * STEPS) for seconds in best_times(*tasks, rounds=15))
    for name, each in zip(scenarios, ours, strict=True):
        measure = (
            f"JAX ({jax.default_backend()}), 1,024 copies of `{name}`, beside gymnax's CartPole"
        )
        row(measure, each, peer, "ns")


main()
