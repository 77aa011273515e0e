"""Readers, the catalogue of benchmarks, and solution files.

People's tables are read in three stages. `cells` turns a file into grids. `sheets` gives their rows and
columns roles. `shops` and `qaps` make the problem, and `mapping` reports all that has no role.
"""
