"""Seeded ecological and epidemic models, and the comparison of kinegen's answers with SciPy's.

`ingredients` and `families` write the models, `cases` gives them values and units, `reference` solves them without
kinegen, and `comparisons` judges. For a range of seeds, run `python -m random_models 0 100` in tests/.
"""
