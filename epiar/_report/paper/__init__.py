"""The table of risk factors: its lines, its footnotes, and its layout for a journal."""
