"""The curve under the noise, and its index."""
