"""What the commands other than `serve` need: files, inspection, calibration, evaluation and benchmarks."""
