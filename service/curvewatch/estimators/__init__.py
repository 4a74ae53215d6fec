"""Pure maths on arrays: the index, denoising, noise, coverage, baselines and detectors."""
