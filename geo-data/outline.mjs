// Reduces Natural Earth's countries, as TopoJSON, to the outline that the page draws. See README.md.

import { readFileSync } from "node:fs";
import { project } from "../src/http/page/assets/projection.js";

/** It has no clients, and would take a sixth of the map's height. */
const LEFT_OUT = "Antarctica";

const topology = JSON.parse(readFileSync(process.argv[2], "utf8"));
const { scale, translate } = topology.transform;

/** Each arc's points as longitude and latitude; the file has steps from one point to the next. */
const arcs = topology.arcs.map((steps) => {
  let [x, y] = [0, 0];
  return steps.map(([dx, dy]) => [(x += dx) * scale[0] + translate[0], (y += dy) * scale[1] + translate[1]]);
});

const countries = topology.objects.countries.geometries.filter(({ properties }) => properties.name !== LEFT_OUT);
const rings = countries.flatMap(({ type, arcs }) => (type === "Polygon" ? arcs : arcs.flat()));
const path = coasts(rings).flatMap(splitAtDateLine).map(draw).join("");
console.log(
  `// The world's coasts, from Natural Earth. Made by geo-data/outline.mjs.\n\nexport const LAND =\n  "${path}";`,
);

/** Drops the arcs that two countries share, and joins the rest: the map takes no side on any border. */
function coasts(rings) {
  const all = new Set(rings.flat());
  const lines = [...all].filter((id) => !all.has(~id)).map((id) => (id < 0 ? arcs[~id].toReversed() : arcs[id]));
  const joined = [];
  while (lines.length > 0) {
    let ring = lines.pop();
    while (String(ring[0]) !== String(ring.at(-1))) {
      const next = lines.findIndex((line) => String(line[0]) === String(ring.at(-1)));
      if (next < 0) throw new Error(`the coast is open at ${ring.at(-1)}`);
      ring = ring.concat(lines.splice(next, 1)[0].slice(1));
    }
    joined.push(ring);
  }
  return joined;
}

/** A ring that crosses longitude 180 becomes one for each edge of the map. */
function splitAtDateLine(ring) {
  let turn = 0;
  const whole = ring.map(([longitude, latitude], index) => {
    const step = longitude - (ring[index - 1] ?? ring[0])[0];
    if (Math.abs(step) > 180) turn -= Math.sign(step) * 360;
    return [longitude + turn, latitude];
  });
  const parts = [-360, 0, 360].map((shift) =>
    whole
      .map(([longitude, latitude]) => [longitude + shift, latitude])
      .filter(([longitude]) => Math.abs(longitude) <= 180.001),
  );
  return parts.filter((part) => part.length > 2);
}

/** In whole map units, each point relative to the one before, which makes the shortest text. */
function draw(ring) {
  const points = ring.map(([longitude, latitude]) => project([latitude, longitude]).map(Math.round));
  const steps = points.slice(1).map(([x, y], index) => [x - points[index][0], y - points[index][1]]);
  const moves = steps.filter(([dx, dy]) => dx || dy);
  return moves.length < 3 ? "" : `M${points[0].join(" ")}l${moves.flat().join(" ").replaceAll(" -", "-")}z`;
}
