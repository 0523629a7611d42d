"use strict";
// The image of the chosen result, the spectrum under the pointer, and the maps of a line.

let shownImage = null;

function shownStack(result) {
  const sample = Number(byId("sample").value);
  return sample ? [result.stacks.samples, (sample - 1) * result.waves.length] : [result.stacks.image, 0];
}

function drawSky() {
  const result = current(), { grid } = result, plane = Number(byId("plane").value), [stack, first] = shownStack(result);
  const seen = (image) => (byId("blur").checked ? blurred(image, grid, result.beam) : image);
  shownImage = seen(unpack(stack, grid, first + plane));
  // Samples keep the scale of the image, so that only the sky changes as they are flipped through.
  const peak = topOf(stack === result.stacks.image ? shownImage : seen(unpack(result.stacks.image, grid, plane)));
  const traces = [brightness(shownImage, grid, byId("stretch").value, peak)];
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
  drawMap(byId("sky"), traces, grid, { title, beam: result.beam, sources, box, height: 600, key: result.name });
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
  if (current().waves.length > 1) drawSpectrum(shownImage.indexOf(peakOf(shownImage)));
}

function pointAtSky({ points: [point] }) {
  const result = current(), { grid } = result, [row, column] = point.pointIndex, pixel = row * grid.columns + column;
  const parts = [`${point.x.toFixed(2)} mas east, ${point.y.toFixed(2)} mas north`];
  parts.push(`${shownImage[pixel].toPrecision(3)} ${result.unit || "of the flux in a pixel"}`);
  if (result.stacks.significance) {
    parts.push(`significance ${short(valueAt(result.stacks.significance, grid, Number(byId("plane").value), pixel), 2)}`);
  }
  byId("pixel").textContent = parts.join("  ·  ");
  if (result.waves.length > 1) drawSpectrum(pixel);
}

function drawLineMaps() {
  const { grid, stacks, beam, line, box } = current();
  if (!stacks.line) return;
  const light = unpack(stacks.line, grid, 0), sign = Math.sign(light.reduce((sum, value) => sum + value));
  const draw = (id, image, title) => {
    const seen = byId("blur").checked ? blurred(image, grid, beam) : image;
    drawMap(byId(id), [brightness(seen, grid, byId("stretch").value)], grid, { title, beam, box });
  };
  draw("continuum", unpack(stacks.continuum, grid, 0), "Continuum");
  draw("line", light.map((value) => sign * value), sign < 0 ? "Line, in absorption" : "Line");
  const title = `Velocity (km/s from ${short(line.rest_wave_m * 1e6, 6)} µm)`;
  drawMap(byId("velocity"), [signed(unpack(stacks.velocity, grid, 0), grid)], grid, { title, dark: false, box });
}

function showSky() {
  const { stacks, waves, sources, line } = current();
  const offer = (id, isThere) => { byId(id).closest("label").hidden = !isThere; };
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
}
