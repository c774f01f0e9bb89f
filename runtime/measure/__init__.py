"""Numbers for what is otherwise judged by eye: speeds, wavelengths, exponents and long-time behaviour."""
