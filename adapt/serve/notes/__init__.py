"""What a speaker writes on the page, with the recordings that it was dictated in."""
