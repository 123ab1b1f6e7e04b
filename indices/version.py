"""The software version, which every level records."""

VERSION = "0.1.0"
