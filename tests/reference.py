"""Plain NumPy and SciPy versions of the compiled methods, written from the papers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter


def katz(x, window, step=1.0):
    windows = sliding_window_view(x, window)
    length = sliding_window_view(np.hypot(step, np.diff(x)), window - 1).sum(axis=1)
    squares = (step * np.arange(window)) ** 2 + (windows - windows[:, :1]) ** 2
    extent = np.sqrt(squares.max(axis=1))
    n = (window - 1) * step
    return np.log(n) / (np.log(extent / length) + np.log(n))


def peel(dimension, beta3, relative=False):
    peeled, n_iter, previous = np.zeros(dimension.size), 0, 0.0
    floor = 1 if relative else 0
    scale = np.mean((dimension - 1) ** 2) if relative else 1
    while True:
        peaks = np.where(dimension > 1 + dimension.std(), dimension, 1)
        dimension = dimension - peaks + 1
        peeled += peaks - 1
        n_iter += 1
        energy = np.mean((dimension - floor) ** 2)
        if abs(energy - previous) / scale < beta3:
            return peeled != 0, n_iter
        previous = energy


def fractal_mask(x, rate, window_length=0.006, beta3=0.01, relative=False):
    window = int(window_length * rate)
    dimension = katz(x, window, 44_100 / rate)
    dimension = np.pad(dimension, ((window - 1) // 2, window // 2), mode="edge")
    return peel(dimension - dimension.min() + 1, beta3, relative)[0]


def envelope_mean(x, rate):
    window = max(2 * int(89 / 44_100 * rate / 2) + 1, 5)
    smooth = savgol_filter(x, window, 4, mode="mirror")
    curvature = savgol_filter(x, window, 4, deriv=2, mode="mirror")
    index = np.arange(x.size)
    inner = index[1:-2]
    mean = np.zeros(x.size)
    for sign in (1, -1):
        at = inner[(sign * curvature[inner] > 0) & (sign * curvature[inner + 1] < 0)]
        knots = at + curvature[at] / (curvature[at] - curvature[at + 1])
        knots = np.r_[0, knots, x.size - 1]
        values = np.interp(knots, index, smooth)
        mean += CubicSpline(knots, values, bc_type="natural")(index) / 2
    return mean


def iem_fd(
    x, rate, beta1=0.01, beta2=0.1, beta3=0.01, window_length=0.006, stopping="absolute"
):
    relative = stopping == "relative"
    peak = np.abs(x - x.mean()).max()
    rest = (x - x.mean()) / peak
    outer_scale = np.mean(rest**2) if relative else 1
    crackles, outer_energy, inner_counts = np.zeros(x.size), 0.0, []
    while True:
        residue, energy, count = rest, 0.0, 0
        scale = np.mean(rest**2) if relative else 1
        while True:
            residue = residue - envelope_mean(residue, rate)
            count += 1
            previous, energy = energy, np.mean(residue**2)
            if abs(energy - previous) / scale < beta1:
                break
        inner_counts.append(count)
        part = residue * fractal_mask(residue, rate, window_length, beta3, relative)
        crackles += part
        rest = rest - part
        previous, outer_energy = outer_energy, np.mean(rest**2)
        if abs(outer_energy - previous) / outer_scale < beta2:
            return crackles * peak, tuple(inner_counts)
