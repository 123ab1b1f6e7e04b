"""What is stored: definitions, checkpoints, the journal and result files."""
