"""Every table of accuracy in docs/. An argument N takes only every Nth M3 series."""

import subprocess
import sys

if __name__ == "__main__":
    for part in ("armax", "robust", "neural", "functional", "smoothing", "intermittent", "auto", "m3"):
        print(f"## {part}\n", flush=True)
        arguments = sys.argv[1:] if part == "m3" else []
        subprocess.run([sys.executable, "-m", f"benchmarks.accuracy_{part}", *arguments], check=True)
