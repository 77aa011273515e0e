"""What a move changes in a plain cost, derived from its trace. `derive.py` is the way in."""
