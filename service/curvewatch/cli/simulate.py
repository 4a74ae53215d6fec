"""Make readings from the model of Gribkova and Zitikis: print them as CSV, or send them."""

import argparse
import math
import sys

import numpy as np

from curvewatch.cli.environment import positive
from curvewatch.cli.errors import CommandError
from curvewatch.cli.remote import add_token_argument, connect
from curvewatch.estimators.index.paper_model import lomax_inputs, transfer

# Beyond this the model's curve, which grows like e^(x/10), passes the largest value allowed.
LARGEST_X = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--n", type=positive, default=10_000, help="how many readings (default: %(default)s)")
    add("--window", type=_span, default="0:20", metavar="LOWER:UPPER", help="x (default: 0:20)")
    add("--alpha", type=float, default=1.5, help="the inputs' Lomax shape (default: %(default)s)")
    add("--rho", type=float, default=0.0, help="beyond x = 10, y is times 1 + rho (default: 0)")
    add("--sigma", type=float, default=0.0, help="Gaussian noise on y (default: 0)")
    add("--change-at", type=positive, default=1, metavar="N", help="rho is 0 before this reading")
    add("--seed", type=int, metavar="N", help="for the same readings every time")
    add("--url", help="send to this service in place of printing")
    add("--filter", default="simulated", metavar="NAME", help="to send to (default: %(default)s)")
    add_token_argument(parser)


def run(args: argparse.Namespace) -> int:
    if not (0 < args.alpha < math.inf and 0 <= args.sigma < 1e6 and abs(args.rho) < 1e6):
        raise CommandError("--alpha is above 0, --sigma from 0 to 1e6, and --rho within ±1e6.")
    rng = np.random.default_rng(None if args.seed is None else abs(args.seed))
    lower, upper = args.window
    x = lomax_inputs(rng, args.n, lower, upper, args.alpha)
    changed = np.arange(1, args.n + 1) >= args.change_at
    y = np.where(changed, transfer(x, args.rho), transfer(x)) + rng.normal(0, args.sigma, args.n)
    if args.url is None:
        print("x,y")
        sys.stdout.writelines(map("{!r},{!r}\n".format, x.tolist(), y.tolist()))
    else:
        with connect(args.url, args) as client:
            client.send(args.filter, x, y)
        print(f"Sent {args.n:,} readings to {args.filter!r}.")
    return 0


def _span(text: str) -> tuple[float, float]:
    try:
        lower, upper = map(float, text.split(":"))
    except ValueError:
        lower = upper = math.nan
    if not 0 <= lower < upper <= LARGEST_X:
        raise argparse.ArgumentTypeError(f"{text!r} should be like 8:12, within 0:{LARGEST_X}")
    return lower, upper
