"""Files and displays: what users bring, and what they take away."""
