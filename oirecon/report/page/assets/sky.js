"use strict";
// The image of the chosen result, the spectrum under the pointer, and the maps of a line.

let shownImage = null;

function shownStack(result) {
  const sample = Number(byId("sample").value);
  return sample ? [result.stacks.samples, (sample - 1) * result.waves.length] : [result.stacks.image, 0];
}

const LAYERS = { image: "the image", std: "its deviation", departure: "departure from a featureless image" };
const unitOf = (result) => result.unit || "flux share per pixel";

function drawSky() {
  const result = current(), { grid, stacks } = result, plane = Number(byId("plane").value), layer = byId("layer").value;
  const [stack, first] = layer === "image" ? shownStack(result) : [stacks[layer], layer === "std" ? 0 : -plane];
  const seen = (image) => (byId("blur").checked && layer === "image" ? blurred(image, grid, result.beam) : image);
  shownImage = seen(unpack(stack, grid, first + plane));
  // Samples keep the scale of the image, so that only the sky changes as they are flipped through.
  const peak = topOf(stack === stacks.samples ? seen(unpack(stacks.image, grid, plane)) : shownImage);
  const traces = [layer === "departure"
    ? signed(shownImage, grid, "deviations", 6) : brightness(shownImage, grid, byId("stretch").value, unitOf(result), peak)];
  if (byId("contours").checked && result.stacks.significance) {
    traces.push({
      ...onGrid(unpack(result.stacks.significance, grid, plane), grid), type: "contour", showscale: false, hoverinfo: "skip",
      contours: { start: 3, end: 5, size: 2, coloring: "none" }, line: { color: "#8fe388", width: 1 },
    });
  }
  byId("sample-name").value = Number(byId("sample").value) || "none";
  byId("plane-name").value = result.waves[plane] ? `${short(result.waves[plane], 6)} µm` : "";
  const title = [result.name, result.date, byId("plane-name").value].filter(Boolean).join("  ·  ");
  const sources = byId("marks").checked ? result.sources : [], box = byId("close").checked && result.box;
  drawMap(byId("sky"), traces, grid, {
    title, beam: result.beam, outline: result.outline, sources, beside: result.beside, box, key: result.name,
    height: Math.min(600, window.innerWidth),
  });
}

function drawSpectrum(pixel) {
  const result = current(), { grid, waves } = result, [stack, first] = shownStack(result);
  const east = grid.east - (pixel % grid.columns) * grid.pixel;
  const north = grid.north + Math.floor(pixel / grid.columns) * grid.pixel;
  const y = waves.map((_, plane) => valueAt(stack, grid, first + plane, pixel)), here = waves[byId("plane").value];
  plot(byId("spectrum"), [{ x: waves, y, mode: "lines+markers", marker: { size: 4 }, line: { color: "#4477aa" } }], {
    title: titled(`Spectrum at ${east.toFixed(2)} mas east, ${north.toFixed(2)} mas north`), height: 250,
    xaxis: axis("Wavelength (µm)"), yaxis: axis(plain(result.unit) || "Share of the plane", { exponentformat: "e" }),
    shapes: [{ type: "line", x0: here, x1: here, yref: "paper", y0: 0, y1: 1, line: { color: "#cc3311", width: 1 } }],
  });
}

function drawBrightestSpectrum() {
  const { waves, stacks, grid, line } = current();
  if (waves.length === 1) return;
  // Where planes have unit flux, a line elsewhere is a dip in the star. So start where the line adds most.
  const edge = unpack(stacks.image, grid, 0), here = unpack(stacks.image, grid, Number(byId("plane").value));
  const light = line ? here.map((value, pixel) => Math.max(value - edge[pixel], 0)) : here;
  drawSpectrum(Math.max(light.indexOf(peakOf(light)), 0));
}

function pointAtSky({ points: [point] }) {
  const result = current(), { grid } = result, [row, column] = point.pointIndex, pixel = row * grid.columns + column;
  const parts = [`${point.x.toFixed(2)} mas east, ${point.y.toFixed(2)} mas north`];
  parts.push(`${shownImage[pixel].toPrecision(3)} ${byId("layer").value === "departure" ? "deviations" : unitOf(result)}`);
  if (result.stacks.significance) {
    parts.push(`significance ${short(valueAt(result.stacks.significance, grid, Number(byId("plane").value), pixel), 2)}`);
  }
  byId("pixel").textContent = parts.join("  ·  ");
  if (result.waves.length > 1) drawSpectrum(pixel);
}

function drawLineMaps() {
  const { grid, stacks, beam, outline, line, box } = current();
  if (!stacks.line) return;
  const light = unpack(stacks.line, grid, 0), sign = Math.sign(light.reduce((sum, value) => sum + value));
  const draw = (id, image, title, unit) => {
    const seen = byId("blur").checked ? blurred(image, grid, beam) : image;
    drawMap(byId(id), [brightness(seen, grid, byId("stretch").value, unit)], grid, { title, beam, outline, box });
  };
  draw("continuum", unpack(stacks.continuum, grid, 0), "Continuum", "flux share per pixel");
  draw("line", light.map((value) => sign * value), sign < 0 ? "Line, in absorption" : "Line", "km/s");
  const title = `Velocity (km/s from ${short(line.rest_wave_m * 1e6, 6)} µm)`;
  drawMap(byId("velocity"), [signed(unpack(stacks.velocity, grid, 0), grid, "km/s")], grid, { title, dark: false, box });
}

function drawLimits() {
  const { limits } = current();
  byId("limits").hidden = !limits.length;
  if (!limits.length) return;
  plot(byId("limits"), [{ x: limits.map((l) => l.separation_mas), y: limits.map((l) => 100 * l.flux), line: { color: "#4477aa" } }], {
    title: titled("Nine in ten companions above this are found"), height: 250,
    xaxis: axis("Separation (mas)", { type: "log" }), yaxis: axis("Flux (%)", { type: "log" }),
  });
}

function drawPaths() {
  const { paths } = current(), line = ([x, y], color) => ({ x, y, mode: "lines", line: { color, width: 1 }, hoverinfo: "skip" });
  byId("path").hidden = !paths.length;
  if (!paths.length) return;
  const traces = paths.flatMap(({ path, places: [x, y], errors }) => [
    line(path, "#cc3311"), { x, y, mode: "markers", marker: { color: "#4477aa", size: 5 } }, ...errors.map((e) => line(e, "#4477aa")),
  ]);
  plot(byId("path"), traces, {
    title: titled("Path, with each epoch's place and error"), height: 340,
    xaxis: axis("East (mas)", { autorange: "reversed" }), yaxis: axis("North (mas)", { scaleanchor: "x" }),
  });
}

function showSky() {
  const { stacks, waves, sources, line } = current();
  const offer = (id, isThere) => { byId(id).closest("label").hidden = !isThere; };
  const layers = Object.keys(LAYERS).filter((name) => stacks[name]), layer = byId("layer").value;
  byId("layer").replaceChildren(...layers.map((name) => new Option(LAYERS[name], name, false, name === layer)));
  offer("layer", layers.length > 1);
  offer("contours", stacks.significance);
  offer("marks", sources.length);
  offer("sample", stacks.samples);
  offer("plane", waves.length > 1);
  byId("sample").max = stacks.samples ? stacks.samples.peaks.length / waves.length : 0;
  if (Number(byId("plane").max) !== waves.length - 1) {
    byId("plane").max = waves.length - 1;
    byId("plane").value = line ? line.planes[line.planes.length >> 1] : waves.length >> 1;
  }
  byId("spectrum").hidden = waves.length === 1;
  byId("line-maps").hidden = !stacks.line;
  drawSky();
  drawBrightestSpectrum();
  drawLineMaps();
  drawLimits();
  drawPaths();
}
