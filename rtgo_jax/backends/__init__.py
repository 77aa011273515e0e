"""How an operator is run. A back end knows no problem."""
