"""Measure the applications, and print the results as Markdown.

Run from the checkout: python -m tests.benchmarks.applications [part ...]
The parts speech and ecg read their recordings from the folder named by BSMODEL_DATA.
"""

import argparse
import os
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.fft import idct
from scipy.io import wavfile

import bsmodel as bs
from bsmodel import applications as apps
from bsmodel.applications.stft import TightSTFT

from .measure import markdown_table


def recording(name):
    """The file's path, or None if it is not at hand."""
    folder = os.environ.get("BSMODEL_DATA")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def nmse(estimate, truth):
    return 20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def descend(score, start):
    """Walk a lattice of integer settings until no neighbour scores lower."""
    score, best, here = cache(score), tuple(start), None
    while best != here:
        here = best
        for axis in range(len(best)):
            for step in 1, -1:
                while score(
                    *(near := (*best[:axis], best[axis] + step, *best[axis + 1 :]))
                ) < score(*best):
                    best = near
    return best


def fixed_blocks(apply, adjoint, y, lam, block, tol, lipschitz=1.0):
    """FISTA on rectangular blocks of a matrix, to a relative duality gap. Blocks of 1 give l1."""
    x = ahead = np.zeros_like(adjoint(y))
    edges = [np.arange(0, size, side) for size, side in zip(x.shape, block, strict=True)]
    weight = lam * np.sqrt(np.prod(block))

    def norms(z):
        squares = z.real**2 + z.imag**2
        for axis in 0, 1:
            if block[axis] > 1:
                squares = np.add.reduceat(squares, edges[axis], axis)
        return np.sqrt(squares)

    for k in range(1, 20_000):
        z = ahead + adjoint((y - apply(ahead)) / lipschitz)
        keep = 1 - weight / np.maximum(lipschitz * norms(z), weight)
        z *= keep.repeat(block[0], 0).repeat(block[1], 1)[: len(x), : x.shape[1]]
        x, ahead = z, z + (k - 1) / (k + 2) * (z - x)
        if k % 5 == 0:
            r = y - apply(x)
            objective = np.vdot(r, r).real / 2 + weight * norms(x).sum()
            r /= max(1, norms(adjoint(r)).max() / weight)
            if objective - np.vdot(r, y - r / 2).real <= tol * objective:
                return x
    raise RuntimeError("FISTA did not converge")


def with_noise(clean, seed, snr=10):
    noise = np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20)
    return clean + noise * np.random.default_rng(seed).standard_normal(len(clean)), noise


def denoise_by_blocks(y, noise, factor, block, tol=1e-2):
    stft = TightSTFT(len(y), 128)
    x = fixed_blocks(lambda x: stft.synthesise(x).real, stft.analyse, y, factor * noise, block, tol)
    return stft.synthesise(x).real


def tuned_rows(methods, error, draws):
    """Tune every method by the same search on draw 0, then score it on fresh draws."""
    rows, errors = [], {}
    for name, (method, start, describe) in methods.items():
        best = descend(lambda *setting, run=method: error(0, run, setting), start)
        errors[name] = np.array([error(seed, method, best) for seed in range(1, draws + 1)])
        rows.append([name, describe(*best), f"{errors[name].mean():.2f} dB"])
    for row, own in zip(rows, errors.values(), strict=True):
        gains = own - errors["LOP"]
        row.append("" if row[0] == "LOP" else f"{gains.min():.2f} to {gains.max():.2f} dB")
    return markdown_table(["Method", "Tuned setting", "NMSE", "LOP's gain by draw"], rows)


def contenders(by_blocks, by_lop, step, start, first=0):
    """Settings are whole powers: of ``step`` for lam, of 2 for a block's sides, of √2 for alpha."""

    def sides(*powers):
        return tuple(2 ** max(power, 0) for power in powers)

    def lam(i):
        return f"lam {0.5 * step**i:.2f}"

    return {
        "l1": (lambda data, i: by_blocks(data, 0.5 * step**i, (1, 1)), [2], lam),
        "Fixed blocks": (
            lambda data, i, *powers: by_blocks(data, 0.5 * step**i, sides(*powers)),
            [first, *start],
            lambda i, *powers: "{}, {} × {}".format(lam(i), *sides(*powers)),
        ),
        "LOP": (
            lambda data, i, j: by_lop(data, strength=step**i, detail=2 ** (j / 2)),
            [0, 0],
            lambda i, j: f"strength {step**i:.2f}, detail {2 ** (j / 2):.2f}",
        ),
        "LOP, defaults": (by_lop, [], lambda: "none"),
    }


def speech():
    rate, clean = wavfile.read(recording("speech.wav"))
    clean = clean.astype(float)

    def by_lop(data, **setting):
        noise = data[1] if setting else None
        return apps.denoise_audio(data[0], rate, noise=noise, **setting).samples

    def error(seed, method, setting):
        return nmse(method(with_noise(clean, seed), *setting), clean)

    methods = contenders(
        lambda data, *rest: denoise_by_blocks(*data, *rest), by_lop, 1.1, (2, 1), -2
    )
    return tuned_rows(methods, error, 3)


def radar():
    def by_blocks(scene, factor, block):
        A, back = scene.manifold, scene.manifold.conj().T
        Y = np.fft.fftshift(np.fft.fft(scene.echoes, norm="ortho"), axes=1)
        lam = factor * scene.noise * np.sqrt(len(A))
        return fixed_blocks(A.dot, back.dot, Y, lam, block, 1e-3, np.linalg.norm(A, 2) ** 2)

    def by_lop(scene, **setting):
        return apps.beamform_radar(scene.manifold, scene.echoes, scene.noise, **setting).spectra

    def error(seed, method, setting):
        scene = apps.simulate_weather(seed=seed)
        return nmse(method(scene, *setting), scene.spectra)

    return tuned_rows(contenders(by_blocks, by_lop, 1.5, (0, 1)), error, 5)


def ecg_errors(segments, gross=10, seed=0):
    """Each fit's relative error on each channel, at its best lam for that channel.

    12 or 13 of every 125 measurements are off by ``gross`` times their root mean square.
    """
    channels = np.loadtxt(recording("foetal_ecg.dat"))[: 250 * segments, 1:].T
    rng, basis = np.random.default_rng(seed), idct(np.eye(250), norm="ortho", axis=0)
    sensing = rng.standard_normal((125, 250)) / np.sqrt(125)
    A, fractions = sensing @ basis, 0.6 ** np.arange(10)
    errors = {"L2": [], "L1": []}
    for channel in channels:
        squares = {name: np.zeros(len(fractions)) for name in errors}
        for index, truth in enumerate(channel.reshape(-1, 250)):
            y = sensing @ truth
            wrong = rng.choice(125, 13 - index % 2, replace=False)
            y[wrong] += gross * np.sqrt(np.mean(y**2)) * rng.choice([-1, 1], len(wrong))
            for name, fit in ("L2", bs.L2()), ("L1", bs.L1()):
                problem = bs.Problem(A, y, fit=fit, penalty=bs.L21(1), groups=25)
                for i, lam in enumerate(fractions * problem.lam_max):
                    x = problem.replace(penalty=bs.L21(lam)).solve(tol=1e-4).x
                    squares[name][i] += np.sum((basis @ x - truth) ** 2)
        for name, total in squares.items():
            errors[name].append(np.sqrt(total.min()) / np.linalg.norm(channel))
    return {name: np.array(values) for name, values in errors.items()}


def ecg():
    rows = []
    for gross in 3, 10, 100:
        errors = ecg_errors(10, gross)
        ratio = errors["L1"].mean() / errors["L2"].mean()
        cells = [f"{e.mean():.2f} ({e.min():.2f} to {e.max():.2f})" for e in errors.values()]
        rows.append([gross, *cells, f"{ratio:.3f}"])
    return markdown_table(["Gross error / RMS", "L2", "L1", "Ratio"], rows)


def sensors():
    select, rng = partial(apps.select_sensors, 64, 32), np.random.default_rng(0)
    arrays = {
        "swap": [select(forced=[0, 63])],
        "gomp": [select(forced=[0, 63], solver="gomp")],
        "Compact": [select(forced=range(32))],
        "Random, median of 20": [
            select(forced=[0, 63, *rng.choice(range(1, 63), 30, replace=False)]) for _ in range(20)
        ],
    }
    rows = []
    for name, found in arrays.items():
        all_figures = [
            (a.result.objective, a.beamwidth(), a.sidelobe_level(), a.noise_gain()) for a in found
        ]
        rows.append([name, *(f"{value:.2f}" for value in np.median(all_figures, axis=0))])
    header = ["Array", "Objective", "Beamwidth, degrees", "Sidelobes, dB", "Noise gain, dB"]
    return markdown_table(header, rows)


def plane_waves(angles, snapshots, noise, rng, sensors=8):
    def gaussian(rows):
        return rng.standard_normal((rows, 2 * snapshots)).view(complex) / np.sqrt(2)

    waves = np.exp(1j * np.pi * np.outer(range(sensors), np.sin(np.radians(angles))))
    return waves @ gaussian(len(angles)) + noise * gaussian(sensors)


def directions():
    rows = []
    for k in 1, 2, 3, 4:
        rng, found = np.random.default_rng(k), dict.fromkeys(("swap", "gomp", "gpfp"), 0)
        for _ in range(50):
            angles = np.sort(rng.choice(np.arange(-60, 61), k, replace=False))
            Y = plane_waves(angles, 4, 0.03, rng)
            for solver in found:
                estimate = apps.estimate_directions(Y, k, solver=solver).angles
                found[solver] += len(estimate) == k and np.abs(estimate - angles).max() <= 1
        rows.append([k, *found.values()])
    return markdown_table(["Sources", *found], rows)


def with_outliers(rng, m=30, n=100, rank=3, count=10, noise=0.0):
    """The first columns are outliers, as long as the others."""
    basis = np.linalg.qr(rng.standard_normal((m, rank)))[0]
    M = basis @ rng.standard_normal((rank, n)) * np.sqrt(m / rank)
    M[:, :count] = rng.standard_normal((m, count))
    return M + noise * rng.standard_normal((m, n)), basis


def pca():
    rows = []
    for count, noise in (5, 0), (15, 0), (30, 0), (5, 0.05), (15, 0.05):
        cases = [
            with_outliers(np.random.default_rng(s), count=count, noise=noise) for s in range(20)
        ]
        rows.append([count, noise])
        for penalty in "l21", "l20":
            found = [apps.robust_pca(M, penalty=penalty, noise=noise).outliers for M, _ in cases]
            rows[-1].append(sum(np.array_equal(columns, range(count)) for columns in found))
    return markdown_table(["Outliers", "Noise", "l21", "l20"], rows)


def main():
    parts = {p.__name__: p for p in (sensors, directions, pca, speech, radar, ecg)}
    files = {"speech": "speech.wav", "ecg": "foetal_ecg.dat"}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    chosen = parser.parse_args().parts
    if set(chosen) - set(parts):
        parser.error(f"parts are {', '.join(parts)}")
    for name in chosen or parts:
        if name in files and not recording(files[name]):
            print(f"{name}: skipped, as BSMODEL_DATA names no folder with {files[name]}\n")
        else:
            print(parts[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
