"""Pretrained networks against their peers, and what adapting leaves of them."""
