import os

# Nearly all of the suite's time is compilation, which these settings cut to a third. They are read when JAX starts.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0")
# LAPACK's threads spin for a long time when test processes compete for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax  # noqa: E402

jax.config.update("jax_enable_x64", True)
