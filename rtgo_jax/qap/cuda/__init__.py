"""The launches of the CUDA kernels for a QAP."""
