"""What is controlled: plants, conversions to them, and what can be told from a plant alone."""
