import atexit
import ctypes
import gc
import os
import shutil
import subprocess
import sys
import tempfile

import psutil
import pytest

# Nearly all of the suite's time is compilation, which these options cut to a third where JAX has both.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
PROBE = f"""
import jax
for name, value in {QUICK_TO_COMPILE}.items():
    try:
        jax.jit(lambda x: x, compiler_options={{name: value}}).lower(0).compile()
        print(f"--{{name}}={{value}}".lower())
    except jax.errors.JaxRuntimeError:
        pass
"""

# XLA reads its flags once, as JAX starts, and exits on one that it does not know. So another process tries them first.
if "XLA_FLAGS" not in os.environ:
    known = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, text=True).stdout
    os.environ["XLA_FLAGS"] = " ".join(word for word in known.split() if word.startswith("--xla"))
# LAPACK's threads spin for a long time when test processes compete for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The user's own programs are neither used nor added to. The test processes of one run share theirs.
if "JAXPRICE_CACHE" not in os.environ:
    os.environ["JAXPRICE_CACHE"] = tempfile.mkdtemp(prefix="jaxprice-")
    atexit.register(shutil.rmtree, os.environ["JAXPRICE_CACHE"], ignore_errors=True)

import jax  # noqa: E402

jax.config.update("jax_enable_x64", True)
# Tracing makes millions of objects that live on, and the collector would otherwise walk them again and again.
gc.set_threshold(100_000, 20, 20)


def release_memory(most_bytes):
    if psutil.Process().memory_info().rss > most_bytes:
        jax.clear_caches()
        gc.collect()
        if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
            libc.malloc_trim(0)  # glibc keeps freed memory until it is asked


@pytest.fixture(autouse=True, scope="module")
def between_files():
    yield
    release_memory(1e9)


@pytest.fixture(autouse=True)
def between_tests(request):
    # The tests of a file share compiled programs, so these are dropped only at need.
    yield
    release_memory(4e9 if request.node.get_closest_marker("long") else 1.5e9)
