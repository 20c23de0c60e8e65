"""Removes noise from a grey picture with limited-memory NonOpt: section 6.4 of the NonOpt paper.

    python denoise.py                              a generated picture, with all four regularisers
    python denoise.py noisy.png --regularizer absolute
    python denoise.py photo.jpg --add-noise 0.05   spoils a clean picture first, and reports the errors

Each pixel is a variable. The objective is the squared distance from the noisy picture, plus a weight times
the sum of phi(t) over the differences t of neighbouring pixels.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import nsopt_core as ns

Array = NDArray[np.float64]

STRIP = 12_000  # pixels


# Each regulariser takes the sizes |t|, and returns the sum of phi and its slopes.
def absolute(size: Array, beta: float) -> tuple[float, Array | float]:
    return beta * size.sum(), beta


def logarithmic(size: Array, beta: float) -> tuple[float, Array | float]:
    inner = 1 + beta * size
    return beta * np.log(inner).sum(), beta**2 / inner


def fractional(size: Array, beta: float) -> tuple[float, Array | float]:
    inverse = 1 / (1 + beta * size)
    return beta * np.vdot(size, inverse), beta * inverse**2


def hard(size: Array, beta: float) -> tuple[float, Array | float]:
    capped = np.minimum(size, beta)
    return capped.sum() - np.vdot(capped, capped) / (2 * beta), 1 - capped / beta


# name: (phi, lambda, beta). The paper's Table 4 tunes them for grey levels 0 to 255 and 5% of bad pixels.
REGULARIZERS = {
    "absolute": (absolute, 2.0**6, 1.0),
    "logarithmic": (logarithmic, 2.0**21, 2.0**-7),
    "fractional": (fractional, 2.0**25, 2.0**-19),
    "hard": (hard, 2.0**6, 2.0**18),
}


def objective(
    noisy: Array, regularizer: str, strength: float = 1.0
) -> Callable[[Array], tuple[float, Array]]:
    """The paper's (15), with lambda times `strength`, as a function of the flattened picture."""
    phi, weight, beta = REGULARIZERS[regularizer]
    weight *= strength
    target, width = noisy.ravel(), noisy.shape[1]
    # The pixels of the last row and of the last column start no differences.
    end = noisy.size - width
    counted = np.tile(np.arange(width) < width - 1, 1 + STRIP // width).astype(float)

    def fun(x: Array) -> tuple[float, Array]:
        gradient = x - target
        value = gradient.dot(gradient)
        gradient *= 2
        # Strips that fit in the cache are faster than the whole picture at once.
        for first in range(0, end, len(counted)):
            last = min(first + len(counted), end)
            for shift in (1, width):  # to the right, and below
                difference = x[first + shift : last + shift] - x[first:last]
                difference *= counted[: last - first]
                total, slope = phi(np.abs(difference), beta)
                value += weight * total
                pull = weight * slope * ((difference > 0).view(np.int8) - (difference < 0).view(np.int8))
                gradient[first + shift : last + shift] += pull
                gradient[first:last] -= pull
        return value, gradient

    return fun


def denoise(noisy: Array, regularizer: str, strength: float = 1.0) -> tuple[Array, ns.Result]:
    """The picture rounded to grey levels, and the solver's result."""
    fun = objective(noisy, regularizer, strength)
    # The picture is rounded, so evidence of stationarity is not worth its cost at this size.
    result = ns.minimize(fun, noisy.ravel(), ns.NonOpt(memory=20, max_points=10), max_iter=2000, verify=False)
    return np.clip(result.x.round(), 0, 255).reshape(noisy.shape), result


def read_picture(path: Path) -> Array:
    """Grey levels from 0 to 255."""
    with Image.open(path) as image:
        if image.mode.startswith("I"):  # 16 bits, which converting would clip
            return np.asarray(image, dtype=float) / 257
        return np.asarray(image.convert("L"), dtype=float)


def generated_picture(rows: int = 42, columns: int = 56) -> Array:
    """A disc and a bar on a ramp."""
    y, x = np.mgrid[0 : 1 : rows * 1j, 0 : columns / rows : columns * 1j]
    picture = 70 + 45 * x
    picture[np.hypot(x - 0.45, y - 0.5) < 0.3] = 190
    picture[(abs(x - 1.05) < 0.12) & (abs(y - 0.5) < 0.35)] = 50
    return picture.round()


def with_salt_and_pepper(picture: Array, share: float) -> Array:
    draw = np.random.default_rng(0).random(picture.shape)
    return np.where(draw < share / 2, 0.0, np.where(draw < share, 255.0, picture))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("picture", nargs="?", type=Path, help="an image file; colours are turned to grey")
    parser.add_argument("--regularizer", choices=REGULARIZERS, help="by default all four")
    parser.add_argument("--strength", type=float, default=1.0, help="multiplies the regulariser's weight")
    parser.add_argument("--add-noise", type=float, metavar="SHARE", help="of pixels turned black or white")
    parser.add_argument("--out", type=Path, default=Path("denoised"), help="the folder for the pictures")
    arguments = parser.parse_args()
    try:
        clean = read_picture(arguments.picture) if arguments.picture else generated_picture()
    except OSError as error:
        parser.error(f"cannot read the picture: {error}")
    share = arguments.add_noise if arguments.picture or arguments.add_noise is not None else 0.05
    noisy = with_salt_and_pepper(clean, share) if share else clean

    def report(name: str, picture: Array, note: str) -> None:
        path = arguments.out / f"{name}.png"
        Image.fromarray(picture.astype(np.uint8)).save(path)
        error = f", squared error {np.square(picture - clean).sum():.3g}" if share else ""
        print(f"{path}: {note}{error}", flush=True)

    arguments.out.mkdir(parents=True, exist_ok=True)
    report("noisy", noisy, f"{noisy.size:,} pixels")
    for name in [arguments.regularizer] if arguments.regularizer else REGULARIZERS:
        picture, result = denoise(noisy, name, arguments.strength)
        report(name, picture, f"{result.nit} iterations")


if __name__ == "__main__":
    main()
