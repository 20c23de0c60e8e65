"""Files made for arrays: NumPy's and Matrix Market."""
