"""One local run: its steps, and the monitor that ends it."""
