"""Models that Kaldi or SphinxTrain made."""
