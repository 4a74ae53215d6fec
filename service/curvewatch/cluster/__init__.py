"""Several nodes that serve one fleet, with their journals in NATS JetStream."""
