"""Hot loops. Each has a plain torch form, for any device, and perhaps tuned forms beside it.

A file `*_cpu.py` holds numba loops and `*_cuda.py` Triton kernels. Both are imported on first use,
so that importing a method loads neither compiler.
"""
