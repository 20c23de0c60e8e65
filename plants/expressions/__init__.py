"""Formulas in s or z: parsed once into a tree, which is then evaluated, differentiated or realised."""
