"""The journal and checkpoints in NATS JetStream."""
