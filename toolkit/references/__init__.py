"""Reference distributions: from the scores of one side to a tail probability."""
