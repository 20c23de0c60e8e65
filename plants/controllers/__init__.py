"""What is tuned: controllers, their structures, the map from variables to the gain, and the loop that it closes."""
