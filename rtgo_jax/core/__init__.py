"""What a problem and an operator are; scores, random numbers and checks of input."""
