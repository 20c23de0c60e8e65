"""What a design found, and apart from that its text and its JSON."""
