"""What a design costs: series of designs over the order, and over a limit."""
