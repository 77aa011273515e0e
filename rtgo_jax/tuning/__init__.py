"""Turn a problem, the user's options and a budget into a plan for the search."""
