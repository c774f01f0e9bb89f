"""Cosine and Fourier collocation: derivatives are taken on the modes, and all else in the cells."""
