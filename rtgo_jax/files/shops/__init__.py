"""A flowshop from tables: its times, the facts about its jobs, its set-ups and its plant."""
