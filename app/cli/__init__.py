"""The windbid command."""

import os

# Before numpy loads. Our matrices are too small to share out, and its idle threads would spin on the other cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
