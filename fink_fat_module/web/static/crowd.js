// A scatter plot that stays quick with any number of points, and needs no WebGL. Crowded cells are
// shaded by their count and only the loneliest points are drawn. Zooming in sorts them out again.

import { BLUE, draw, plain } from "./plots.js";

const COLUMNS = 170;
const ROWS = 70;
const MANY_MARKERS = 300; // from which on they are drawn small
const MOST_MARKERS = 3000;
const MOST_MARKERS_BESIDE_SHADING = 1200;
const SHADES = [[0, "#8fb0ea"], [0.45, "#3f74d4"], [0.8, "#1b2f6b"], [1, "#0d1430"]];

function scaleOf({ range, type }, cells) {
  const [low, high] = [Math.min(...range), Math.max(...range)];
  const [forward, back] = type === "log" ? [Math.log10, (value) => 10 ** value] : [Number, Number];
  return {
    cellOf(value) {
      const cell = value == null ? NaN : Math.floor(((forward(value) - low) / (high - low)) * cells);
      return cell >= 0 && cell < cells ? cell : NaN;
    },
    edges: Array.from({ length: cells + 1 }, (_, k) => back(low + ((high - low) * k) / cells)),
  };
}

// The largest count of a cell whose points can all still be drawn.
function markerLimit(counts) {
  if (counts.reduce((sum, count) => sum + count) <= MOST_MARKERS) return Infinity;
  let drawn = 0;
  return counts.filter(Boolean).sort().find((count) => (drawn += count) > MOST_MARKERS_BESIDE_SHADING) - 1;
}

function tracesOf({ x, y, names }, layout) {
  const [across, up] = [scaleOf(layout.xaxis, COLUMNS), scaleOf(layout.yaxis, ROWS)];
  const cells = x.map((value, k) => up.cellOf(y[k]) * COLUMNS + across.cellOf(value));
  const counts = new Uint32Array(ROWS * COLUMNS);
  for (const cell of cells) if (cell >= 0) counts[cell]++;
  const limit = markerLimit(counts);
  const drawn = [...cells.keys()].filter((k) => counts[cells[k]] <= limit);
  const shade = (count) => (count > limit ? Math.log(count) : null);
  const rowOf = (_, row) => Array.from(counts.subarray(row * COLUMNS, (row + 1) * COLUMNS), shade);
  const shading = { type: "heatmap", x: across.edges, y: up.edges, z: Array.from({ length: ROWS }, rowOf) };
  const markers = {
    mode: "markers",
    x: drawn.map((k) => x[k]),
    y: drawn.map((k) => y[k]),
    customdata: drawn.map((k) => names[k]),
    text: drawn.map((k) => plain(names[k])),
    hoverinfo: "text",
    marker: limit === Infinity ? { size: drawn.length > MANY_MARKERS ? 3.5 : 6, color: BLUE, opacity: 0.6 } : { size: 3.5, color: "#7fa3e6" },
  };
  const shaded = limit === Infinity ? [] : [{ ...shading, colorscale: SHADES, showscale: false, hoverinfo: "skip" }];
  return [...shaded, markers];
}

// `layout` must give both axes a range. `open` is called with the name of a point that is clicked.
export async function drawCrowd(target, points, layout, open) {
  const show = (view) => draw(target, tracesOf(points, view), structuredClone(view));
  await show(layout);
  target.removeAllListeners("plotly_click");
  target.removeAllListeners("plotly_relayout");
  target.on("plotly_click", (event) => open(event.points[0].customdata));
  target.on("plotly_relayout", (change) => {
    const zoomed = (name) => ({ ...layout[name], range: [...target.layout[name].range] });
    const isZoom = Object.keys(change).some((key) => key.includes(".range"));
    show(isZoom ? { ...layout, xaxis: zoomed("xaxis"), yaxis: zoomed("yaxis") } : layout);
  });
}
