"""The driver: it runs compiled chunks of sessions until a limit or a signal ends the search."""
