"""The simulator, the service and a subscriber together, with the results beside the truth."""
