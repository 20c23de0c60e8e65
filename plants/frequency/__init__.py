"""What is told from a loop's frequency response alone, and so serves every kind of model."""
