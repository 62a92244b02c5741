"""False discoveries at the rims of many sharp activations, in short-range noise. About 30 s."""

from benchmarks.bvs.fitting import error_rates
from benchmarks.gmrf import leak

if __name__ == "__main__":
    leak.main(error_rates)
