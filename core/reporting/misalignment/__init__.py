"""The misalignment report: each band's parameters, their statistics over the captures, and the report's files."""
