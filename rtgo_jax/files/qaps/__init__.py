"""A QAP from tables: charts, lists of pairs, and coordinates."""
