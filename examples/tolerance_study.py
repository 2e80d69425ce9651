"""How many phase bits does a 16-element array need for -24 dB sidelobes on 95% of the boards built?"""

import matplotlib.pyplot as plt

import hwbeam

result = hwbeam.study(
    method="chebyshev",
    elements=16,
    sidelobe_db=32,
    steer_deg=13,
    phase_bits=[3, 4, 5, 6, 7],
    quantizer="round",
    gain_error_db=0.2,
    phase_error_deg=2,
    trials=500,
    require_sidelobe_db=24,
)
print(result)

figure, ax = plt.subplots(figsize=(11, 6), layout="constrained")
result.plot(ax)
figure.savefig("tolerance_study.png")
result.write(csv="tolerance_study.csv")
