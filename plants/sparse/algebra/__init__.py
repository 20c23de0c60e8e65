"""A sparse model as operators. No matrix of states x states is ever formed."""
