"""The public functions that compute. Here the exact side and the sampler meet."""
