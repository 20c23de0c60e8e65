"""The one place that makes a plant or a controller of a file's variables, whatever its format."""
