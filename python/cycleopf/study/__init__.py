"""What is asked: the options, the states, and each feature's part of the model."""
