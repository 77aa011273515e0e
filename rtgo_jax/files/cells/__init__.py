"""From bytes to grids of cells, and what one cell says: a number, a measure, a date or a known word."""
