// The plots of one candidate.

import { byId } from "./page.js";
import { BLUE, GREY, ORANGE, axis, draw, plain, span, turnTicks } from "./plots.js";

const UNIX_EPOCH_JD = 2440587.5;
// By fid, as in docs/inputs.md.
const BANDS = ["unknown", ..."grizyuVRBIGwoc"];
const BAND_COLORS = { g: "#1f9d6b", r: "#d6453d", i: "#8a5a2b", z: "#7a4fc0", y: "#c99700", u: BLUE };
const ALWAYS_SHOWN_AU = 5.5; // out to Jupiter

export const isoTime = (jd) => new Date((jd - UNIX_EPOCH_JD) * 86400e3).toISOString();

const dates = () => axis("", { type: "date", nticks: 5 });
const label = (alert) => plain(`${alert.candid}, ${isoTime(alert.jd).slice(0, 19)}, ${alert.site}`);

function markers(alerts, name, color, x, y) {
  const symbol = alerts.map((alert) => (alert.is_outlier ? "x" : "circle"));
  const marker = { color, symbol, size: 7, opacity: 0.85 };
  return { mode: "markers", name, x: alerts.map(x), y: alerts.map(y), text: alerts.map(label), marker };
}

function byBand(alerts, trace) {
  return [...new Set(alerts.map((alert) => alert.fid))].sort((a, b) => a - b).map((fid) => {
    const band = BANDS[fid] ?? BANDS[0];
    return trace(alerts.filter((alert) => alert.fid === fid), band, BAND_COLORS[band] ?? GREY);
  });
}

export function drawTrack(alerts) {
  // Each alert goes within half a turn of the one before, so that a track across 0h is not cut.
  const unwrapped = new Map();
  let previous = alerts[0]?.ra;
  for (const alert of alerts) {
    previous = alert.ra + 360 * Math.round((previous - alert.ra) / 360);
    unwrapped.set(alert, previous);
  }
  const [ra, dec] = [(alert) => unwrapped.get(alert), (alert) => alert.dec];
  const line = { mode: "lines", x: alerts.map(ra), y: alerts.map(dec), line: { color: "#d3d9e4", width: 1.5 } };
  const traces = byBand(alerts, (some, band, color) => markers(some, band, color, ra, dec));
  return draw(byId("track"), [{ ...line, showlegend: false, hoverinfo: "skip" }, ...traces], {
    xaxis: axis("Right ascension (°)", { autorange: "reversed", ...turnTicks(span(alerts.map(ra), [0, 360])) }),
    yaxis: axis("Declination (°)"),
    showlegend: true,
  });
}

export function drawLightCurve(alerts) {
  const traces = byBand(alerts, (some, band, color) => ({
    ...markers(some, band, color, (alert) => isoTime(alert.jd), (alert) => alert.magpsf),
    error_y: { array: some.map((alert) => alert.sigmapsf), color, thickness: 1, width: 0 },
  }));
  return draw(byId("light-curve"), traces, { xaxis: dates(), yaxis: axis("Magnitude", { autorange: "reversed" }), showlegend: true });
}

export function drawResiduals(alerts) {
  const along = (name, color, key) => markers(alerts, name, color, (alert) => isoTime(alert.jd), (alert) => alert[key]);
  const traces = [along("east", BLUE, "residual_ra_arcsec"), along("north", ORANGE, "residual_dec_arcsec")];
  const yaxis = axis("Arcseconds", { zeroline: true, zerolinecolor: GREY });
  return draw(byId("residuals"), traces, { xaxis: dates(), yaxis, showlegend: true });
}

function orbitTraces({ name, x, y, now }, color, width, isNamed) {
  const body = { x: [now[0]], y: [now[1]], text: [name], hoverinfo: "text", textposition: `${name === "Earth" ? "bottom" : "top"} center` };
  return [
    { mode: "lines", x, y, line: { color, width }, hoverinfo: "skip", opacity: 0.7 },
    { ...body, mode: isNamed ? "markers+text" : "markers", marker: { color, size: 6 + 2 * width } },
  ];
}

export function drawOrbit([own, ...planets]) {
  const reach = (curve) => Math.max(...curve.x.map((x, k) => Math.hypot(x, curve.y[k])));
  const size = own ? Math.max(1.3 * reach(own), reach(own) > 2.5 ? ALWAYS_SHOWN_AU : 0) : 0;
  const isNamed = (planet) => reach(planet) > size / (planet.name === "Earth" ? 8 : 3);
  const traces = planets
    .filter((planet) => reach(planet) < size)
    .flatMap((planet) => orbitTraces(planet, planet.name === "Earth" ? BLUE : GREY, 1, isNamed(planet)));
  const sun = { mode: "markers", x: [0], y: [0], hoverinfo: "skip", marker: { color: "#ffc233", size: 10 } };
  return draw(byId("orbit"), own ? [...traces, sun, ...orbitTraces(own, ORANGE, 2, true)] : [], {
    xaxis: axis("x (au)"),
    yaxis: axis("y (au)", { scaleanchor: "x" }),
  });
}

export function drawUncertainty(rows) {
  const line = (key, name, color) => ({ mode: "lines", name, x: rows.map((row) => row.utc), y: rows.map((row) => row[key]), line: { color } });
  const traces = [line("sigma_major_arcsec", "major axis", ORANGE), line("sigma_minor_arcsec", "minor axis", BLUE)];
  return draw(byId("uncertainty"), traces, { xaxis: dates(), yaxis: axis("Arcseconds", { rangemode: "tozero" }), showlegend: true });
}
