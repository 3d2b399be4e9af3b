"""What steers the words of a search: a speaker's writing, their corrections, and a language."""
