"""An import path of earlier releases."""
