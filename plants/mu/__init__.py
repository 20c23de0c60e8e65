"""The structured singular value, mu: its scaled upper bound, the peak of that bound, its proof, and examples."""
