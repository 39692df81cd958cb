"""Prints synthetic.csv. No hardware was measured: only the shape, five processors of 450 sizes, is the paper's."""

import math
import random

# Name -> rows per second at full speed, the size at which half of that is reached, and dynamic power in watts.
PROCESSORS = {
    "cpu1": (3600, 150, 190),
    "gpu1": (4900, 500, 130),
    "phi1": (2300, 900, 170),
    "cpu2": (5600, 200, 175),
    "gpu2": (17000, 700, 160),
}

noise = random.Random(1)
print("# Synthetic: made by synthetic.py, not measured. Five processors and 450 sizes, as in the paper.")
print("processor,size,time_s,energy_j")
for name, (speed, half_size, power_w) in PROCESSORS.items():
    for size in range(64, 28800 + 1, 64):
        ripple = 1 + 0.03 * math.sin(size / half_size / 2)
        time_s = (size + half_size) / speed * ripple * noise.uniform(0.996, 1.004)
        print(f"{name},{size},{time_s:.5f},{time_s * power_w * noise.uniform(0.98, 1.02):.3f}")
