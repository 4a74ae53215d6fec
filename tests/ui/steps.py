"""Readings for the browser tests, and ways to look at a page."""

import numpy as np

ODD_NAME = '<b>"Süd" 1</b>'
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
START = 1_740_830_400  # 2025-03-01 12:00 UTC


def line(n=600, broken_from=None, seed=1):
    """y = 2x with noise, a reading a minute. A break takes 5 off y where x is above 6."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n)
    y = 2 * x + rng.normal(0, 0.3, n)
    if broken_from is not None:
        y[broken_from:] -= 5 * (x[broken_from:] > 6)
    return x, y, START + 60 * np.arange(n)


def names(page):
    return page.locator("tbody th")


def chart(page, title):
    return page.get_by_role("region", name=title)


def figure(page, name):
    return page.locator(".figures > div").filter(has=page.locator("dt", has_text=name)).locator("b")


def poll_now(page):
    """The page polls at once when its tab comes to the front."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def overflow(page):
    """How many pixels the page and its table reach beyond a phone's screen."""
    return page.evaluate(
        """(width) => {
            const table = document.querySelector('.scroller');
            const hidden = table ? table.scrollWidth - table.clientWidth : 0;
            return Math.max(document.documentElement.scrollWidth - width, hidden);
        }""",
        PHONE["viewport"]["width"],
    )


def painted(page, title, colour):
    """The leftmost and rightmost pixel of a theme's colour, as shares of a chart's plot area."""
    return chart(page, title).evaluate(
        """(card, name) => {
            const hex = getComputedStyle(card).getPropertyValue(`--${name}`);
            const wanted = hex.match(/\\w\\w/g).map((pair) => parseInt(pair, 16));
            const [canvas, area] = [card.querySelector('canvas'), card.querySelector('.u-over')];
            if (!canvas) return null;
            const { width, height } = canvas;
            const copy = new OffscreenCanvas(width, height).getContext('2d');
            copy.drawImage(canvas, 0, 0);
            const { data } = copy.getImageData(0, 0, width, height);
            let [left, right] = [Infinity, -Infinity];
            for (let i = 0; i < data.length; i += 4) {
                if (data[i + 3] > 200 && wanted.every((v, c) => Math.abs(data[i + c] - v) < 4)) {
                    left = Math.min(left, (i / 4) % width);
                    right = Math.max(right, (i / 4) % width);
                }
            }
            const share = (pixel) => (pixel - area.offsetLeft) / area.clientWidth;
            return left > right ? null : [share(left), share(right)];
        }""",
        colour,
    )
