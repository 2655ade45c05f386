"""All that touches numba's internals: the decorators, the cache, and vector arithmetic."""
