"""Speed, memory and durability, each beside its peer in one run."""
