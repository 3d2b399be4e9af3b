"""All that serves only earlier releases: their module names, configs and stored files."""
