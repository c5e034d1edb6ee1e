"""A time-delay neural network, trained in random rooms."""
