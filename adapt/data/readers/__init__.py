"""The forms in which users list their speech: folders and manifests."""
