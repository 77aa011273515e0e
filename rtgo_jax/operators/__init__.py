"""The operators in JAX. They define every result; the kernels must give the same bits."""
