"""The wait that a user meets: each row in a fresh process, with an empty cache and then with the one that left.

python first_call.py [ROW ...] [--chain FILE]

The library's rows leave out the imports. The command's rows are whole processes, beside that of `import jax`.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time

PRICE = (
    "price --spot 100 --strike 100 --maturity 1 --vol 0.2 --rate 0.05 --type put --exercise american --dividend 3m:1"
)


def rows(size):
    """Each kind, with `size` strikes and two dividends or dates fewer."""
    import numpy as np

    import jaxprice as jp

    strikes, dates = np.linspace(90, 110, size), np.arange(1, size - 1) / (size - 1)
    flat, paying = (jp.Market(100.0, 0.04, 0.01, paid) for paid in (None, jp.Dividends(dates, 1.0)))
    black, heston, merton = (
        jp.BlackScholes(0.25),
        jp.Heston(0.04, 1.5, 0.05, 0.5, -0.7),
        jp.Merton(0.2, 0.5, -0.1, 0.15),
    )
    local = jp.LocalVol(jp.models.SplineVol([70.0, 100.0 + size, 130.0], [0.5, 1.0], [0.3, 0.24, 0.2]))
    surface = jp.Option(jp.Call(strikes), np.linspace(0.25, 2, 8)[:, None])
    smile, quotes = 0.22 - 0.15 * np.log(strikes / 100) + np.zeros((8, 1)), np.maximum(strikes - 100, 0) + 5

    def put(*exercise, **barrier):
        return jp.Option(jp.Put(strikes), 1.0, *exercise, barrier=jp.Barrier(**barrier) if barrier else None)

    american, knock_in = put(jp.American()), jp.Barrier(70.0, knock="in", rebate=100.0)
    note = jp.Option(100 - jp.Put(strikes), 1.0, barrier=knock_in, redemption=jp.Autocall(dates, 102.0, 105.0))
    return {
        "flat American": lambda: jp.price(american, black, flat),
        "Heston surface": lambda: jp.price(surface, heston, flat),
        "European by PDE": lambda: jp.price(put(), black, flat, method=jp.PDE()),
        "American with dividends": lambda: jp.price(american, black, paying),
        "Bermudan": lambda: jp.price(put(jp.Bermudan(dates)), black, flat),
        "discrete barrier": lambda: jp.price(put(lower=70.0, monitoring_times=dates), black, flat),
        "Merton American": lambda: jp.price(american, merton, flat),
        "Merton barrier": lambda: jp.price(put(lower=70.0), merton, flat),
        "local-vol surface": lambda: jp.price(surface, local, flat),
        "local-vol barrier": lambda: jp.price(put(lower=70.0), local, flat),
        "Heston American": lambda: jp.price(american, heston, flat),
        "Heston barrier": lambda: jp.price(put(lower=70.0), heston, flat),
        "SABR surface": lambda: jp.price(surface, jp.SABR(2.5, 0.5, 0.5, -0.3), flat),
        "Asian": lambda: jp.price(jp.Option(jp.Call(strikes), 1.0, on=jp.Average(dates)), black, flat),
        "autocallable": lambda: jp.price(note, black, flat),
        "Greeks, local-vol autocallable": lambda: jp.greeks(note, local, flat).gamma,
        "Greeks, flat American": lambda: jp.greeks(american, black, flat).gamma,
        "Greeks, American with dividends": lambda: jp.greeks(american, black, paying).gamma,
        "implied vol, flat American": lambda: jp.implied_vol(quotes, american, flat),
        "implied vol, American with dividends": lambda: jp.implied_vol(quotes, american, paying),
        "Heston fit": lambda: jp.calibrate(heston, surface, flat, implied_vols=smile).residuals,
    }


def seconds(fn):
    start = time.perf_counter()
    fn()
    return time.perf_counter() - start


def in_this_process(name):
    import jax

    import jaxprice as jp

    jax.config.update("jax_enable_x64", True)
    if name == "names":
        return list(rows(5))
    if name != "loop":
        return [seconds(lambda size=size: rows(size)[name]().block_until_ready()) for size in (5, 6)]

    def thousand():
        for i in range(1000):
            float(jp.price(jp.Option(jp.Call(90 + i / 50), 1.0), jp.BlackScholes(0.2), jp.Market(100.0, 0.05)))

    return sorted(seconds(thousand) for _ in range(5))[2]


def python(*arguments, cache="off"):
    environment = {**os.environ, "JAXPRICE_CACHE": cache}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True).stdout


def fresh(name, cache="off"):
    return json.loads(python(__file__, "--inside", name, cache=cache))


def commands(chain):
    lines = {"--help": ["--help"], "price": PRICE.split(), "calibrate": ["calibrate"]}
    if chain:
        lines |= {
            "calibrate FILE": ["calibrate", chain],
            **{f"{model} FILE": ["calibrate", chain, "--model", model] for model in ("local-vol", "slv")},
        }
    print(f"\n{'command':38}{'first':>8}{'second':>8}{'import jax':>12}{'peak so far, MB':>18}")
    for name, line in lines.items():
        with tempfile.TemporaryDirectory() as cache:
            runs = [
                [
                    seconds(lambda each=each: python(*each, cache=cache))
                    for each in (["-m", "jaxprice", *line], ["-c", "import jax"])
                ]
                for _ in range(4)
            ]
        later, imported = (sorted(column)[1] for column in zip(*runs[1:], strict=True))
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"{name:38}{runs[0][0]:8.2f}{later:8.2f}{imported:12.2f}{peak:18.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help='parts of the names of rows, or "loop", or "commands"; by default, all')
    parser.add_argument("--chain", help="a file of quotes to calibrate to")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.inside:
        print(json.dumps(in_this_process(asked.inside)))
        return

    def wanted(name):
        return not asked.rows or any(part in name for part in asked.rows)

    print(f"{'seconds':38}{'first':>8}{'6 after 5':>11}{'next process':>14}")
    for name in filter(wanted, fresh("names")):
        with tempfile.TemporaryDirectory() as cache:
            (first, resized), (again, _) = fresh(name, cache), fresh(name, cache)
        print(f"{name:38}{first:8.2f}{resized:11.3f}{again:14.2f}", flush=True)
    if wanted("loop"):
        print(f"one closed-form price in a loop, with its objects built: {fresh('loop'):.3f} ms")
    if wanted("commands"):
        commands(asked.chain)


if __name__ == "__main__":
    main()
