"""Graph files, read in three stages: a table of edges, a role for each of its columns, and the graph."""
