"""The weights that score a candidate crackle.

``python -m benchmarks.fit_scorer`` prints them; docs/adaptive.md names the data.
"""

INTERCEPT = -14.75
WEIGHTS = {
    "contrast": 5.46,
    "top_contrast": 1.06,
    "loudness": 0.64,
    "unsteadiness": -0.33,
    "lead_in": -1.77,
    "ringing": -2.87,
    "rumble_share": -0.99,
    "middle_share": 2.49,
    "high_share": -0.62,
    "company": 1.58,
}
