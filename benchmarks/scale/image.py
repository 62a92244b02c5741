"""The container image, built and run by ``scripts/check-image``, which needs root and buildah.

python -m benchmarks.scale.image
"""

import subprocess
from pathlib import Path

from benchmarks.datasets import real_data

if __name__ == "__main__":
    # The script would skip their rows.
    real_data("studyforrest")
    real_data("motor-surface")
    subprocess.run([Path(__file__).parents[2] / "scripts" / "check-image"], check=True)
