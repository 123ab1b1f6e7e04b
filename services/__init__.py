"""The live services."""
