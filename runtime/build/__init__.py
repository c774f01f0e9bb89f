"""The compiler, its cache, and what the machine offers."""
