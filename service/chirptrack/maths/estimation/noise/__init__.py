"""What a block holds beside its sources and white noise. term.py says what a new noise model must provide."""
