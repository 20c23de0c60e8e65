"""Plants that are known from measurements alone: a frequency response, or a logged step test."""
