"""Graph matching, as a QAP that maximises the weight of the edges which meet."""
