"""A seeded suite of known equations, on which the verdict is measured."""
