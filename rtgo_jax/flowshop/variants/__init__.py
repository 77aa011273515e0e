"""Flowshops with another objective, release times, set-ups, no waiting, no buffers or skipped machines."""
