import os

# The tests run side by side, so each keeps to one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
