"""The commands' work with pretrained networks: from their settings to the API and recipes."""
