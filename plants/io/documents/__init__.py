"""Nested keys and lists: JSON and TOML."""
