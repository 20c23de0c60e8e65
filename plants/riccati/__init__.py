"""The Riccati equations of H-infinity and H2 control, and the least norms that follow from them."""
