"""Slow, plain American pricers in NumPy that share no code with the package."""

import numpy as np


def by_convolution(payoff, exponent, spots, maturity, rate, dividends=(), checks=(), upper=None, rebate=0.0):
    """The limit of Bermudans on a Levy process, each stepped by FFT, for a payoff that vanishes for large spots.

    `exponent(u)` is the log characteristic function of a year of log(S / F), and `rate(t)` the short rate. `dividends`
    holds (date, cash, share), and `checks` the dates of a knock-out at `upper`. All dates are multiples of T / 20.
    """
    size, gap = 2**14, 12 / 2**14
    x = np.log(upper or 100.0) + gap * (np.arange(size) - size // 2 + 0.5)
    grid, u = np.exp(x), 2 * np.pi * np.fft.rfftfreq(size, gap)
    paid, yearly = payoff(grid), exponent(u)

    def bermudan(steps):
        dt, value = maturity / steps, paid
        for k in range(steps, 0, -1):
            if any(np.isclose(k * dt, date) for date in checks):
                value = np.where(grid > upper, rebate, value)
            for date, cash, share in dividends:
                if np.isclose(k * dt, date):
                    value = np.interp(grid * (1 - share) - cash, grid, value)
            r = rate((k - 0.5) * dt)
            spectrum = np.fft.rfft(np.maximum(value, paid)) * np.exp(dt * (yearly + 1j * u * r - r))
            value = np.fft.irfft(spectrum)
        return np.maximum(np.interp(np.log(spots), x, value), payoff(spots))

    return 2 * bermudan(1000) - bermudan(500)


def by_explicit_steps(payoff, local_vol, spots, maturity, rate, top=400.0):
    """Explicit Euler on an even mesh in the spot, absorbed at zero, extrapolated over two meshes."""

    def solve(gap):
        grid = np.arange(0, top + gap / 2, gap)
        inner, paid = grid[1:-1], payoff(grid)
        most = max(np.max(local_vol(inner, t) * inner) for t in (0, maturity)) ** 2
        steps, value = int(1.1 * maturity * most / gap**2), paid.copy()
        for k in range(steps, 0, -1):
            diffusion = (local_vol(inner, (k - 0.5) * maturity / steps) * inner) ** 2 / 2
            change = diffusion * np.diff(value, 2) / gap**2 + rate * inner * (value[2:] - value[:-2]) / (2 * gap)
            value[1:-1] = np.maximum(value[1:-1] + maturity / steps * (change - rate * value[1:-1]), paid[1:-1])
        return np.interp(spots, grid, value)

    return (4 * solve(0.5) - solve(1.0)) / 3
