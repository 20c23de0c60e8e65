"""The outermost poles of a sparse loop, with a proof that none lies beyond them at any frequency."""
