"""Starting values for the joint fit. search.py says what a new search must provide."""
