"""Plants with uncertain parameters: the box, the family, and the searches for its worst member."""
