"""Studies: problems × settings × seeds, kept in a journal, with their statistics."""
