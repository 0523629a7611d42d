"use strict";
// What all plots share: unpacking images, stretching and blurring them, and drawing them as sky maps.

const byId = (id) => document.getElementById(id);
const page = JSON.parse(byId("numbers").textContent);
const current = () => page.results[byId("result").value];
const short = (value, digits = 3) => String(Number(value.toPrecision(digits)));
// Plotly reads markup in labels, and names come from files.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const evenScale = (colours) => colours.map((colour, i) => [i / (colours.length - 1), colour]);

const LEVELS = 32767;
const DECADES = 4;
const SATURATED_PIXELS = 6;
const BLUE_TO_RED = evenScale(["#2166ac", "#92c5de", "#f2f2f2", "#f4a582", "#b2182b"]);
const STRETCHES = {
  linear: { apply: (x) => x, ticks: [0, 0.25, 0.5, 0.75, 1] },
  sqrt: { apply: (x) => Math.sqrt(Math.max(x, 0)), ticks: [0, 0.03, 0.1, 0.25, 0.5, 1] },
  log: { apply: (x) => Math.max(1 + Math.log10(Math.max(x, 1e-30)) / DECADES, 0), ticks: [1e-4, 1e-3, 0.01, 0.1, 1] },
};

function valueAt(stack, grid, index, pixel) {
  if (typeof stack.levels === "string") {
    const text = atob(stack.levels), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    stack.levels = new Int16Array(bytes.buffer);
  }
  const root = stack.levels[index * grid.rows * grid.columns + pixel] / LEVELS;
  return root < -1 ? NaN : root * Math.abs(root) * stack.peaks[index];
}

function unpack(stack, grid, index) {
  return Float64Array.from({ length: grid.rows * grid.columns }, (_, pixel) => valueAt(stack, grid, index, pixel));
}

const peakOf = (image) => image.reduce((peak, value) => (Math.abs(value) > peak ? Math.abs(value) : peak), 1e-300);

function blurred(image, grid, fwhm) {
  const width = fwhm / grid.pixel, reach = Math.ceil(1.7 * width);
  const kernel = Array.from({ length: 2 * reach + 1 }, (_, i) => 0.5 ** (((2 * (i - reach)) / width) ** 2));
  const total = kernel.reduce((sum, weight) => sum + weight);
  const along = (source, stride, length) => source.map((_, pixel) => {
    const at = Math.floor(pixel / stride) % length;
    let sum = 0;
    for (let step = Math.max(-reach, -at); step <= Math.min(reach, length - 1 - at); step++) {
      sum += kernel[step + reach] * source[pixel + step * stride];
    }
    return sum / total;
  });
  return along(along(image, 1, grid.columns), grid.columns, grid.rows);
}

function onGrid(image, grid) {
  const z = Array.from({ length: grid.rows }, (_, row) => image.subarray(row * grid.columns, (row + 1) * grid.columns));
  return { z, x0: grid.east, dx: -grid.pixel, y0: grid.north, dy: grid.pixel, hoverinfo: "none" };
}

// The few pixels of a point source saturate, or they would leave all else dark.
const topOf = (image) => Math.max(image.slice().sort().at(-SATURATED_PIXELS), 0.01 * peakOf(image));

const colourBar = (unit) => ({ thickness: 12, outlinewidth: 0, title: { text: plain(unit), side: "right", font: { size: 11 } } });

function brightness(image, grid, stretchName, unit, peak = topOf(image)) {
  const stretch = STRETCHES[stretchName];
  const ticks = { tickvals: stretch.ticks.map(stretch.apply), ticktext: stretch.ticks.map((x) => (x ? (x * peak).toExponential(1) : "0")) };
  return {
    ...onGrid(image.map((value) => stretch.apply(value / peak)), grid),
    type: "heatmap", zmin: 0, zmax: 1, colorscale: evenScale(page.colours),
    colorbar: { ...ticks, ...colourBar(unit) },
  };
}

function signed(image, grid, unit, peak = peakOf(image)) {
  return {
    ...onGrid(image, grid), type: "heatmap", zmin: -peak, zmax: peak, colorscale: BLUE_TO_RED,
    hoverinfo: "x+y+z", hoverongaps: false, colorbar: colourBar(unit),
  };
}

function plot(target, traces, layout) {
  const defaults = { margin: { l: 58, r: 16, t: 30, b: 44 }, font: { family: "system-ui, sans-serif", size: 12 } };
  const config = { displaylogo: false, responsive: true, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
  target.style.height = `${layout.height}px`;
  Plotly.react(target, traces, { ...defaults, hovermode: "closest", showlegend: false, ...layout }, config);
}

const titled = (text) => ({ text: plain(text), font: { size: 13 } });
const axis = (text, more) => ({ title: { text, standoff: 6 }, zeroline: false, gridcolor: "#eceff2", ...more });

// Sources outside the image widen the view, and a box (east, north, half width) narrows it.
// The beam's outline is drawn in the lower left corner, and stars beside the image as discs.
function drawMap(target, traces, grid, options) {
  const { title = "", beam = 0, outline, sources = [], beside = [], height = 380, dark = true, key = "", box } = options;
  const held = [...sources, ...beside.map(([east_mas, north_mas]) => ({ east_mas, north_mas }))];
  const edge = grid.pixel / 2, room = (source) => 1.5 * beam + 0.08 * Math.hypot(source.east_mas, source.north_mas);
  const span = (name, low, high) => [
    Math.min(low - edge, ...held.map((source) => source[name] - room(source))),
    Math.max(high + edge, ...held.map((source) => source[name] + room(source))),
  ];
  let east = span("east_mas", grid.east - (grid.columns - 1) * grid.pixel, grid.east);
  let north = span("north_mas", grid.north, grid.north + (grid.rows - 1) * grid.pixel);
  if (box) [east, north] = [0, 1].map((i) => [box[i] - box[2], box[i] + box[2]]);
  const side = Math.max(east[1] - east[0], north[1] - north[0]);
  [east, north] = [east, north].map(([low, high]) => [(low + high - side) / 2, (low + high + side) / 2]);
  const circle = (x, y, radius, color) => (
    { type: "circle", x0: x - radius, x1: x + radius, y0: y - radius, y1: y + radius, line: { color, width: 1 } });
  const label = (x, y, text, color, anchor) => ({ x, y, text, showarrow: false, font: { color }, ...anchor });
  const shapes = [], annotations = [];
  if (outline) {
    const [across, up] = outline.map((values) => Math.max(...values));
    const x = east[1] - 0.04 * side - across, y = north[0] + 0.04 * side + up;
    const path = `M${outline[0].map((value, i) => `${x + value},${y + outline[1][i]}`).join("L")}Z`;
    shapes.push({ type: "path", path, line: { color: "white", width: 1 } });
    annotations.push(label(x - across, y, " beam", "white", { xanchor: "left" }));
  }
  for (const [x, y, diameter] of beside) {
    shapes.push({ ...circle(x, y, Math.max(diameter / 2, 0.005 * side), page.colours.at(-1)), fillcolor: page.colours.at(-1) });
  }
  sources.forEach((source, number) => {
    const radius = (source.diameter_mas || 0) / 2 + Math.max(beam, 0.015 * side);
    const text = `${number + 1}: ${short(100 * source.flux)}%`;
    shapes.push(circle(source.east_mas, source.north_mas, radius, "#5fe3f0"));
    annotations.push(label(source.east_mas, source.north_mas + radius, text, "#5fe3f0", { yanchor: "bottom" }));
  });
  const square = { showgrid: false, constrain: "domain", ticks: "outside" };
  plot(target, traces, {
    title: titled(title), height, shapes, annotations, uirevision: `${key} ${side}`,
    plot_bgcolor: dark ? page.colours[0] : "white", margin: { l: 52, r: 76, t: 30, b: 46 },
    xaxis: axis("East (mas)", { ...square, range: [east[1], east[0]] }),
    yaxis: axis("North (mas)", { ...square, range: north, scaleanchor: "x" }),
  });
}
