"""The launches of the flowshop's CUDA kernels, one module for each operator."""
