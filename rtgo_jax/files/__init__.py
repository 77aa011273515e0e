"""Readers, the catalogue of benchmarks, solution files and safe writing."""
