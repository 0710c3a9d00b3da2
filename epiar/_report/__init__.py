"""Words and pictures from numbers: summaries, sentences and plots."""
