"""The model of `models/covid.toml` as a modeller would write it for numba."""

import numpy as np
from numba import njit

jit = njit(error_model="numpy")
S, E1, E2, IP, IA, IS, H, U, R, D = range(10)


@jit
def covid_slope(flat, dflat, theta, fixed, contact, campaign, load):
    C, N, h, nu, protect, severe = fixed
    n = len(N)
    x, dx = flat.reshape(10, n, 3), dflat.reshape(10, n, 3)
    beta, f, sigma, gp, ga, gs, gh, gu, omega = theta[:9]
    for b in range(n):
        total = 0.0
        for v in range(3):
            total += x[IP, b, v] + x[IS, b, v] + f * x[IA, b, v]
        load[b] = total / N[b]
    for a in range(n):
        foi = 0.0
        for b in range(n):
            foi += C[a, b] * load[b]
        foi *= beta * contact * theta[9 + a]
        y, into_s, into_r = theta[9 + n + a], 0.0, 0.0
        for v in range(3):
            rate = campaign * nu[a] if v < 2 else 0.0
            dose_s, dose_r, wane = rate * x[S, a, v], rate * x[R, a, v], omega * x[R, a, v]
            new, e1, e2 = foi * protect[v] * x[S, a, v], sigma * x[E1, a, v], sigma * x[E2, a, v]
            ip, ia, ill = gp * x[IP, a, v], ga * x[IA, a, v], gs * x[IS, a, v]
            admit, ward, icu = h[a] * severe[v] * ill, gh * x[H, a, v], gu * x[U, a, v]
            dx[S, a, v] = wane - new - dose_s + into_s
            dx[E1, a, v] = new - e1
            dx[E2, a, v] = e1 - e2
            dx[IP, a, v] = y * e2 - ip
            dx[IA, a, v] = (1 - y) * e2 - ia
            dx[IS, a, v] = ip - ill
            dx[H, a, v] = admit - ward
            dx[U, a, v] = 0.2 * ward - icu
            dx[R, a, v] = ia + ill - admit + 0.8 * ward + 0.5 * icu - wane - dose_r + into_r
            dx[D, a, v] = 0.5 * icu
            into_s, into_r = dose_s, dose_r


@jit
def record(x, out, totals):
    m = len(x) // 10
    if totals:
        out[0], out[1], out[2] = x[IS * m : H * m].sum(), x[H * m : R * m].sum(), x[D * m :].sum()
    else:
        for i in range(len(x)):
            out[i] = x[i]


@jit
def covid_run(x0, theta, fixed, pieces, days, rtol, atol, totals, out):
    """Dormand and Prince's 5(4) pair with its dense output, restarted at each knot."""
    n = len(x0)
    x, z, w, load = x0.copy(), np.empty(n), np.empty(n), np.empty(len(fixed[1]))
    k1, k2, k3, k4 = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    k5, k6, k7 = np.empty(n), np.empty(n), np.empty(n)
    record(x, out[0], totals)
    t, step, day = 0.0, 0.01, 1
    for piece in range(len(pieces)):
        end, c, g = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        covid_slope(x, k1, theta, fixed, c, g, load)
        while t < end:
            t_new = end if t + 1.001 * step >= end else t + step
            h = t_new - t
            for i in range(n):
                z[i] = x[i] + h * 0.2 * k1[i]
            covid_slope(z, k2, theta, fixed, c, g, load)
            for i in range(n):
                z[i] = x[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
            covid_slope(z, k3, theta, fixed, c, g, load)
            for i in range(n):
                z[i] = x[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
            covid_slope(z, k4, theta, fixed, c, g, load)
            for i in range(n):
                z[i] = x[i] + h * (
                    19372 / 6561 * k1[i]
                    - 25360 / 2187 * k2[i]
                    + 64448 / 6561 * k3[i]
                    - 212 / 729 * k4[i]
                )
            covid_slope(z, k5, theta, fixed, c, g, load)
            for i in range(n):
                z[i] = x[i] + h * (
                    9017 / 3168 * k1[i]
                    - 355 / 33 * k2[i]
                    + 46732 / 5247 * k3[i]
                    + 49 / 176 * k4[i]
                    - 5103 / 18656 * k5[i]
                )
            covid_slope(z, k6, theta, fixed, c, g, load)
            for i in range(n):
                z[i] = x[i] + h * (
                    35 / 384 * k1[i]
                    + 500 / 1113 * k3[i]
                    + 125 / 192 * k4[i]
                    - 2187 / 6784 * k5[i]
                    + 11 / 84 * k6[i]
                )
            covid_slope(z, k7, theta, fixed, c, g, load)
            for i in range(n):
                e = (
                    71 / 57600 * k1[i]
                    - 71 / 16695 * k3[i]
                    + 71 / 1920 * k4[i]
                    - 17253 / 339200 * k5[i]
                    + 22 / 525 * k6[i]
                    - k7[i] / 40
                )
                w[i] = (e / (atol + rtol * max(abs(x[i]), abs(z[i])))) ** 2
            err = h * np.sqrt(w.sum() / n)
            step = h * min(5.0, max(0.2, 0.9 * (err + 1e-30) ** -0.2))
            if err > 1:
                continue
            if day < len(days) and days[day] <= t_new:
                for i in range(n):
                    k2[i] = h * (
                        -12715105075 / 11282082432 * k1[i]
                        + 87487479700 / 32700410799 * k3[i]
                        - 10690763975 / 1880347072 * k4[i]
                        + 701980252875 / 199316789632 * k5[i]
                        - 1453857185 / 822651844 * k6[i]
                        + 69997945 / 29380423 * k7[i]
                    )
            while day < len(days) and days[day] <= t_new:
                s = (days[day] - t) / h
                for i in range(n):
                    rise = z[i] - x[i]
                    bend = h * k1[i] - rise
                    w[i] = x[i] + s * (
                        rise + (1 - s) * (bend + s * (rise - h * k7[i] - bend + (1 - s) * k2[i]))
                    )
                record(w, out[day], totals)
                day += 1
            t, x, z, k1, k7 = t_new, z, x, k7, k1


@jit
def covid_sweep(x0, rows, fixed, pieces, days, rtol, atol, totals):
    out = np.empty((len(rows), len(days), 3 if totals else len(x0)))
    for run in range(len(rows)):
        covid_run(x0, rows[run], fixed, pieces, days, rtol, atol, totals, out[run])
    return out
