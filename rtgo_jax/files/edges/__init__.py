"""Edge lists, as people and NetworkX write them."""
