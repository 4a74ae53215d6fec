// Arithmetic on the columns that are plotted.

// Values are left off the scale when they would stretch it more than this many times.
const LARGEST_STRETCH = 8;
const OUTLYING_SHARE = 0.005;

/** The first place in an ascending column whose value is not below this one. */
export function bisect(column, value) {
  let [low, high] = [0, column.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (column[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The line through (xs, ys) at x, or null beyond its ends. */
export function interpolate(xs, ys, x) {
  const after = bisect(xs, x);
  if (xs[after] === x) return ys[after];
  if (after === 0 || after === xs.length) return null;
  const share = (x - xs[after - 1]) / (xs[after] - xs[after - 1]);
  return ys[after - 1] + share * (ys[after] - ys[after - 1]);
}

/** A range for the values and all of `needed`, which a few wild values do not flatten. */
export function extent(values, needed = [], margin = 0.05) {
  const sorted = Float64Array.from(values.filter((value) => value != null)).sort();
  const ends = (skipped) => {
    const inner = sorted.length ? [sorted[skipped], sorted.at(-1 - skipped)] : [];
    return [Math.min(...inner, ...needed), Math.max(...inner, ...needed)];
  };
  const whole = ends(0);
  const bulk = ends(sorted.length < 20 ? 0 : Math.ceil(sorted.length * OUTLYING_SHARE));
  const wild = bulk[1] > bulk[0] && whole[1] - whole[0] > LARGEST_STRETCH * (bulk[1] - bulk[0]);
  const [low, high] = wild ? bulk : whole;
  if (low > high) return [0, 1];
  const room = isDrawable([low, high]) ? (high - low) * margin : Math.abs(low) * 0.05 || 1;
  return [low - room, high + room];
}

/** Whether doubles are fine enough to put ticks between these ends. */
export const isDrawable = ([low, high]) => high - low > Math.abs(low) * 1e-12;
