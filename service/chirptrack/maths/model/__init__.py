"""The array, the wideband signal model and its bound."""
