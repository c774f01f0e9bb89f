"""What a spec is written in: operators, grids, walls and scenarios, and the checks on them."""
