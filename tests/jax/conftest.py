"""These tests have a process of their own: once JAX has started its threads, a fork may hang."""

import jax

jax.config.update("jax_disable_most_optimizations", True)  # compiling is most of their time
