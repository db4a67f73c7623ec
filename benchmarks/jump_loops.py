"""Stochastic runs of `models/covid.toml` and `models/seir_age.toml`, as written for numba."""

import numpy as np
from covid_loops import E1, E2, IA, IP, IS, D, H, R, S, U, jit, record


@jit
def draw(random, n, p):
    return random.binomial(n, p) if n > 0 and p > 0 else 0


@jit
def covid_binomial(random, x0, theta, fixed, pieces, runs, per_day):
    """Euler-multinomial steps, as in odin and pomp: leave with 1 - exp(-rate dt), then split."""
    C, N, h, nu, protect, severe = fixed
    n, dt = len(N), 1.0 / per_day
    beta, f, omega = theta[0], theta[1], theta[8]
    _, _, pe, pp, pa, ps, ph, pu, _ = -np.expm1(-theta[:9] * dt)
    out, load = np.empty((runs, 366, 3)), np.empty(n)
    for run in range(runs):
        flat = x0.astype(np.int64)
        x, piece = flat.reshape(10, n, 3), 0
        record(flat, out[run, 0], True)
        for day in range(365):
            piece += day >= pieces[piece, 0]
            for _ in range(per_day):
                for b in range(n):
                    total = 0.0
                    for v in range(3):
                        total += x[IP, b, v] + x[IS, b, v] + f * x[IA, b, v]
                    load[b] = total / N[b]
                for a in range(n):
                    foi = 0.0
                    for b in range(n):
                        foi += C[a, b] * load[b]
                    foi *= beta * pieces[piece, 1] * theta[9 + a]
                    into_s = into_r = 0
                    for v in range(3):
                        rate, risk = pieces[piece, 2] * nu[a] if v < 2 else 0.0, foi * protect[v]
                        left_s = draw(random, x[S, a, v], -np.expm1(-(risk + rate) * dt))
                        left_r = draw(random, x[R, a, v], -np.expm1(-(omega + rate) * dt))
                        dose_s = draw(random, left_s, rate / (risk + rate))
                        dose_r = draw(random, left_r, rate / (omega + rate))
                        e1, e2 = draw(random, x[E1, a, v], pe), draw(random, x[E2, a, v], pe)
                        ip, ia = draw(random, x[IP, a, v], pp), draw(random, x[IA, a, v], pa)
                        ill, ward = draw(random, x[IS, a, v], ps), draw(random, x[H, a, v], ph)
                        icu = draw(random, x[U, a, v], pu)
                        clinical, admit = (
                            draw(random, e2, theta[9 + n + a]),
                            draw(random, ill, h[a] * severe[v]),
                        )
                        worse, dead = draw(random, ward, 0.2), draw(random, icu, 0.5)
                        x[S, a, v] += left_r - dose_r - left_s + into_s
                        x[E1, a, v] += left_s - dose_s - e1
                        x[E2, a, v] += e1 - e2
                        x[IP, a, v] += clinical - ip
                        x[IA, a, v] += e2 - clinical - ia
                        x[IS, a, v] += ip - ill
                        x[H, a, v] += admit - ward
                        x[U, a, v] += worse - icu
                        x[R, a, v] += ia + ill - admit + ward - worse + icu - dead - left_r + into_r
                        x[D, a, v] += dead
                        into_s, into_r = dose_s, dose_r
            record(flat, out[run, day + 1], True)
    return out


@jit
def seir_direct(random, S0, I0, pressure, sigma, gamma, days, runs):
    """Gillespie's direct method. A change of I[b] adds a row of `pressure` to the forces."""
    n = len(S0)
    out = np.empty((runs, len(days), n))
    for run in range(runs):
        s, e, i, r, foi = S0.copy(), np.zeros(n), I0.copy(), np.zeros(n), np.zeros(n)
        for b in range(n):
            for a in range(n):
                foi[a] += i[b] * pressure[b, a]
        exposed, ill, t, day = 0.0, i.sum(), 0.0, 0
        while day < len(days):
            new = 0.0
            for a in range(n):
                new += s[a] * foi[a]
            total = new + sigma * exposed + gamma * ill
            t = t + random.standard_exponential() / total if exposed + ill > 0 else np.inf
            while day < len(days) and days[day] < t:
                for a in range(n):
                    out[run, day, a] = r[a]
                day += 1
            if day == len(days):
                break
            u, b = random.random() * total, 0
            if u < new:
                while b < n - 1 and u >= s[b] * foi[b]:
                    u -= s[b] * foi[b]
                    b += 1
                s[b] -= 1
                e[b] += 1
                exposed += 1
                continue
            is_onset = u < new + sigma * exposed
            u = (u - new) / sigma if is_onset else (u - new - sigma * exposed) / gamma
            if is_onset:
                while b < n - 1 and u >= e[b]:
                    u -= e[b]
                    b += 1
                e[b] -= 1
                exposed -= 1
            else:
                while b < n - 1 and u >= i[b]:
                    u -= i[b]
                    b += 1
                r[b] += 1
            change = 1.0 if is_onset else -1.0
            i[b] += change
            ill += change
            for a in range(n):
                foi[a] += change * pressure[b, a]
    return out
