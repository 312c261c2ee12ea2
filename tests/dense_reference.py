"""WMMSE and Algorithm 1 in plain NumPy, one drop at a time: dense matrices, full eigendecompositions and bisection.

It shares no code with the package. The tests compare against it, and the benchmark times it as the baseline.
"""

import numpy as np

BISECTIONS = 40


def rate(h, f, beta):
    power = np.abs(h @ f) ** 2
    signal = np.diag(power)
    return beta @ np.log2(1 + signal / (1 + power.sum(1) - signal))


def multiplier(z, eigenvalues, radius2, bisections):
    """The mu > 0 with |z / (eigenvalues + mu)|^2 = radius2."""
    low, high = 0.0, float(z.dot(z) / radius2) ** 0.5
    for _ in range(bisections):
        mu = (low + high) / 2
        x = z / (eigenvalues + mu)
        if x.dot(x) > radius2:
            low = mu
        else:
            high = mu
    return high


def steps_1_and_2(h, f):
    y = h @ f
    v = np.diag(y).conj() / (1 + (np.abs(y) ** 2).sum(1))
    return v, 1 / (1 - v * np.diag(y)).real


def step_3(h, v, w, beta, bisections):
    eigenvalues, basis = np.linalg.eigh(h.conj().T * (beta * w * np.abs(v) ** 2) @ h)
    keep = eigenvalues > 1e-13 * eigenvalues[-1]
    eigenvalues, basis = eigenvalues[keep], basis[:, keep]
    z = basis.conj().T @ (h.conj().T * (beta * w * v.conj()))
    z2 = (np.abs(z) ** 2).sum(1)
    mu = multiplier(np.sqrt(z2), eigenvalues, 1.0, bisections) if z2 @ eigenvalues**-2 > 1 else 0.0
    return basis @ (z / (eigenvalues + mu)[:, None])


def step_4(a, d, radius2, previous, start, bisections):
    eigenvalues, basis = np.linalg.eigh(a)
    keep = eigenvalues > 1e-12 * eigenvalues[-1]
    eigenvalues, basis = eigenvalues[keep], basis[:, keep]
    z = -d @ basis
    if z**2 @ eigenvalues**-2 > radius2:
        return basis @ (z / (eigenvalues + multiplier(z, eigenvalues, radius2, bisections)))
    least_norm = basis @ (z / eigenvalues)
    fill = previous - basis @ (previous @ basis)
    if fill @ fill < 1e-12 * radius2:
        fill = start - basis @ (start @ basis)
    return least_norm + fill * np.sqrt((radius2 - least_norm @ least_norm) / (fill @ fill))


def algorithm_1(h_em, start, beta, iterations, eta=(2 * np.pi) ** 0.5, bisections=BISECTIONS):
    """Return coefficients [N, T], the precoder [N, K] and the rate history, for h_em [K, N, T] at unit noise."""
    users, antennas, _ = h_em.shape
    radius2 = 4 * np.pi - eta**2
    first = start[1:] * np.sqrt(radius2) / np.linalg.norm(start[1:])
    c = np.tile(np.r_[eta, first], (antennas, 1))
    h = np.einsum("knt,nt->kn", h_em, c)
    f = np.linalg.solve(h.conj().T @ h + users * np.eye(antennas), h.conj().T)
    f /= np.linalg.norm(f, axis=0) * np.sqrt(users)
    history = [rate(h, f, beta)]
    for _ in range(iterations):
        v, w = steps_1_and_2(h, f)
        f = step_3(h, v, w, beta, bisections)
        curvature = beta * w * np.abs(v) ** 2
        for n in range(antennas):
            ac = h_em[:, n, 1:]
            h[:, n] = eta * h_em[:, n, 0]
            a = 2 * np.vdot(f[n], f[n]).real * (ac.conj().T * curvature @ ac).real
            d_1 = -2 * (beta * w * v * f[n] @ ac).real
            d_2_and_3 = 2 * (curvature * (h @ f @ f[n].conj()) @ ac.conj()).real
            c[n, 1:] = step_4(a, d_1 + d_2_and_3, radius2, c[n, 1:], first, bisections)
            h[:, n] += ac @ c[n, 1:]
        history.append(rate(h, f, beta))
    return c, f, np.array(history)


def wmmse(h, f, beta, iterations, bisections=70):
    """Return the precoder and the rate history, for h [K, N] and a first precoder f [N, K]."""
    history = [rate(h, f, beta)]
    for _ in range(iterations):
        f = step_3(h, *steps_1_and_2(h, f), beta, bisections)
        history.append(rate(h, f, beta))
    return f, np.array(history)


def matrix_wmmse_step(h, f, beta, bisections=70):
    """One iteration of Shi et al. (2011) for h [S, K, M, N] and f [S, K, N, D], at a mean power of 1."""
    curvatures, pulls = [], []
    for h_s, f_s in zip(h, f, strict=True):
        sent = sum(f_k @ f_k.conj().T for f_k in f_s)
        curvature, pull = 0, []
        for h_k, f_k, beta_k in zip(h_s, f_s, beta, strict=True):
            u = np.linalg.solve(h_k @ sent @ h_k.conj().T + np.eye(len(h_k)), h_k @ f_k)
            w = np.linalg.inv(np.eye(f_k.shape[1]) - u.conj().T @ h_k @ f_k)
            curvature = curvature + beta_k * h_k.conj().T @ u @ w @ u.conj().T @ h_k
            pull.append(beta_k * h_k.conj().T @ u @ w)
        curvatures.append(curvature)
        pulls.append(pull)
    low, high = 0.0, 1e3
    for _ in range(bisections):
        mu = (low + high) / 2
        f = np.linalg.solve(np.array(curvatures)[:, None] + mu * np.eye(h.shape[-1]), np.array(pulls))
        low, high = (mu, high) if (np.abs(f) ** 2).sum() > len(h) else (low, mu)
    return f
