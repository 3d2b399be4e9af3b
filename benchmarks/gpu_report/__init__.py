"""Checks a GPU against the CPU, times both, and writes gpu-report.md to send to the maintainers.

    python -m benchmarks.gpu_report [--only ROW ...] [--source WHISPER] [data=... data.root=DIR]

It needs no network: it makes its own speech, and networks with random weights. The report is
written again after every finding, and names no file, user or host.
"""
