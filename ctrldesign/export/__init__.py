"""A controller as C source: sampled, realised for single precision, checked in the loop again, and written."""
