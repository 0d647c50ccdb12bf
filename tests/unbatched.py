import jax
import jax.numpy as jnp


def chain_by_chain(function):
    """Like vmap over the last axis. That would hand LAPACK batches, which can deadlock XLA."""
    return jax.jit(lambda x: jax.lax.map(function, jnp.moveaxis(x, -1, 0)))
