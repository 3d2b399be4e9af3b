"""Triton kernels. Only `adapt.kernels.dispatch.with_triton` imports them."""
