"""`python -m benchmarks [NAME ...]` runs all the benchmarks, or those named."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.common import ONE_THREAD

names = sorted(
    p.stem for p in Path(__file__).parent.glob("[a-z]*.py") if p.stem not in ("common", "peers")
)
for name in sys.argv[1:] or names:
    if name not in names:
        sys.exit(f"unknown benchmark {name!r}; choose from {', '.join(names)}")
    print(f"\n## {name}\n", flush=True)
    # A process and its children count its highest memory so far as theirs, so none is shared.
    work = f"from benchmarks.{name} import main; main()"
    if failed := subprocess.run(
        [sys.executable, "-c", work], env=os.environ | ONE_THREAD
    ).returncode:
        sys.exit(failed)
