"""The round table, which knows no problem: Algorithm 1, seating, SBX and renewal; `init` and `step`."""
