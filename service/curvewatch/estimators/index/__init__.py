"""The exact index of increase, and the model of the paper that defines it."""
