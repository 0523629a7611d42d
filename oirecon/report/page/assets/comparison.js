"use strict";
// Several results side by side on one scale, above their differences. A few are drawn at a time.

const AT_A_TIME = Math.min(Math.max(Math.floor(window.innerWidth / 380), 1), 3);
const PER_AREA = "flux share per mas²";
let firstCompared = 0;

function drawComparison() {
  const { grid, stack, shifts } = page.comparison, count = page.results.length;
  // One beam for all, the widest, so that a difference is not merely one of resolution.
  const beam = Math.max(...page.results.map((result) => result.beam));
  const seen = (index) => {
    const image = unpack(stack, grid, index);
    return byId("compare-blur").checked ? blurred(image, grid, beam) : image;
  };
  const images = page.results.map((_, index) => seen(index)), chosen = Number(byId("reference").value);
  const differences = images.map((image) => image.map((value, pixel) => value - images[chosen][pixel]));
  const peak = Math.max(...images.map(topOf)), largest = Math.max(...differences.map(peakOf));
  const panels = byId("side-by-side");
  while (panels.children.length < Math.min(count, AT_A_TIME)) {
    const column = panels.appendChild(document.createElement("div"));
    column.append(document.createElement("div"), document.createElement("div"));
  }
  [...panels.children].forEach(({ children: [above, below] }, place) => {
    const index = firstCompared + place, result = page.results[index], [east, north] = shifts[index];
    const sources = result.sources
      .map((source) => ({ ...source, east_mas: source.east_mas - east, north_mas: source.north_mas - north }))
      .filter((source) => Math.max(Math.abs(source.east_mas), Math.abs(source.north_mas)) < grid.east);
    const title = [result.name, result.date].filter(Boolean).join("  ·  "), height = 360;
    drawMap(above, [brightness(images[index], grid, byId("compare-stretch").value, PER_AREA, peak)], grid,
      { title, beam: result.beam, outline: result.outline, sources, height });
    drawMap(below, [signed(differences[index], grid, PER_AREA, largest)], grid,
      { title: index === chosen ? "The reference" : "Minus the reference", dark: false, height });
  });
  byId("earlier").hidden = byId("later").hidden = count <= AT_A_TIME;
  byId("earlier").disabled = firstCompared === 0;
  byId("later").disabled = firstCompared + AT_A_TIME >= count;
}

function moveComparison(direction) {
  firstCompared = Math.min(Math.max(firstCompared + direction * AT_A_TIME, 0), page.results.length - AT_A_TIME);
  drawComparison();
}
