"""What is learnt of a healthy filter."""
