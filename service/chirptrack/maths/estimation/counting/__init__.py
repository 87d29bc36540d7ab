"""How many sources there are: a known count, or a test of each candidate. count.py is their interface."""
