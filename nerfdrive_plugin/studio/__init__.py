"""What both methods share: dataparser, data managers, trainer, checkpoints and metrics."""
