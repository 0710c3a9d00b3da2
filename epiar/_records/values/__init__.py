"""What raw values mean: spellings, codings, labels and amounts."""
