// Plotly, with the portal's look.

export const BLUE = "#2b5fc2";
export const ORANGE = "#f4743b";
export const GREY = "#98a2b5";

const AXIS = { gridcolor: "#edf0f5", linecolor: "#c9d0dd", zeroline: false, showline: true, automargin: true };
const CONFIG = { responsive: true, displayModeBar: false, showTips: false };

// Plotly reads tags in its labels.
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const axis = (title, more = {}) => ({ ...AXIS, title: { text: title, standoff: 8 }, ...more });

export function draw(target, traces, layout) {
  const look = {
    margin: { l: 50, r: 10, t: 8, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5f6b80" },
    hovermode: "closest",
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  return Plotly.react(target, traces, { ...look, ...layout }, CONFIG);
}

// The range of the values, with a margin.
export function span(values, fallback) {
  const known = values.filter((value) => value != null && Number.isFinite(value));
  if (!known.length) return fallback;
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b)));
  const margin = 0.04 * (high - low || Math.abs(fallback[1] - fallback[0]));
  return [low - margin, high + margin];
}

// Ticks for an axis that runs across 0 or 360 degrees, labelled within one turn.
export function turnTicks([low, high]) {
  if (low >= 0 && high <= 360) return {};
  const steps = [0.001, 0.005, 0.02, 0.05, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 180];
  const step = steps.find((degrees) => (high - low) / degrees < 9) ?? 360;
  const tickvals = Array.from({ length: 10 }, (_, k) => step * (Math.ceil(low / step) + k));
  return { tickvals, ticktext: tickvals.map((angle) => String(Number((((angle % 360) + 360) % 360).toFixed(3)))) };
}
