"""The misalignment report: its figures, their statistics over captures, and its files."""
