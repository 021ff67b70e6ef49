// Numbers as text.

const MOST_DECIMALS = 14;
const MOST_DIGITS = 15;

export const words = (name) => name.replaceAll("_", " ");

const grouped = (value, options) => value.toLocaleString("en-US", { signDisplay: "negative", ...options }).replace("-", "−");

/** The digits that the error supports: the last is the one that the error's first digit falls on. */
export function supported(value, error) {
  const room = MOST_DIGITS - Math.ceil(Math.log10(Math.abs(value) + 1));
  const decimals = Math.max(Math.min(-Math.floor(Math.log10(error || 1)), MOST_DECIMALS, room), 0);
  return grouped(value, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export function brief(value, digits = 5) {
  if (value == null) return "–";
  if (Array.isArray(value)) return value.map((entry) => brief(entry, digits)).join(Array.isArray(value[0]) ? "; " : ", ");
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 1).replace(/\.?0+e/, "e").replace(/^-/, "−");
  return grouped(value, size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

/** Rounded up, since it is a bound. */
export function bound(error) {
  const step = 10 ** (Math.floor(Math.log10(error || 1)) - 1);
  return brief(Math.ceil(error / step - 1e-9) * step, 2);
}

export const percent = (share) => (share == null ? "–" : `${grouped(100 * share, { minimumFractionDigits: 2, maximumFractionDigits: 2 })} %`);

export const duration = (seconds) => (seconds < 1 ? `${brief(seconds * 1000, 2)} ms` : `${brief(seconds, 3)} s`);

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
