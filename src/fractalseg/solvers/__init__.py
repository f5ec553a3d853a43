"""Total-variation problems, their duality gap, and five ways to solve them."""
