"""Results put into sentences, and into data for other programs."""
