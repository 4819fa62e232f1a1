"""The unattended cycle."""
