"""Speed, as ratios to Kaldi on the same machine in the same run."""
