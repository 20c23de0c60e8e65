"""What a closed loop with delays does, without approximating them."""
