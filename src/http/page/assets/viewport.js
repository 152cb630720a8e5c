// Which part of the world the map shows, and the ways to move it.

/** @import { Point } from "./projection.js" */

import { find } from "./dom.js";
import { WORLD, project } from "./projection.js";

const MOST_ZOOM = 40;
const ZOOM_STEP = 1.8;

/** A press that moves less than this many pixels is a click. */
const DRAG_PIXELS = 4;

/** @type {Record<string, Point>} In pixels. */
const ARROWS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };

/** @type {Record<string, { centre: Point, zoom: number }>} */
const REGIONS = {
  World: { centre: [WORLD.x + WORLD.width / 2, WORLD.y + WORLD.height / 2], zoom: 1 },
  Africa: { centre: project([1, 20]), zoom: 1.8 },
  Asia: { centre: project([24, 97]), zoom: 2.1 },
  Europe: { centre: project([50, 12]), zoom: 4.8 },
  "North America": { centre: project([37, -97]), zoom: 3 },
  Oceania: { centre: project([-27, 147]), zoom: 3.2 },
  "South America": { centre: project([-21, -60]), zoom: 2 },
};

const map = find("#map", SVGSVGElement);
const region = find("#region", HTMLSelectElement);

let { centre, zoom } = REGIONS.World;

/** The map's size in pixels, and how map units become pixels. */
export function viewport() {
  const { width, height } = map.getBoundingClientRect();
  const scale = Math.min(width / WORLD.width, height / WORLD.height) * zoom;
  return { width, height, scale, left: width / 2 - centre[0] * scale, top: height / 2 - centre[1] * scale };
}

/** @param {() => void} redraw */
export function watchViewport(redraw) {
  /** @type {(factor: number, shift?: Point) => void} */
  const move = (factor, [right, down] = [0, 0]) => {
    const { scale } = viewport();
    zoom = clamp(zoom * factor, 1, MOST_ZOOM);
    const within = (/** @type {number} */ value, /** @type {number} */ start, /** @type {number} */ length) =>
      clamp(value, start + length / zoom / 2, start + length - length / zoom / 2);
    centre = [
      within(centre[0] - right / scale, WORLD.x, WORLD.width),
      within(centre[1] - down / scale, WORLD.y, WORLD.height),
    ];
    region.value = zoom === 1 ? "World" : "";
    settle();
  };
  const settle = () => {
    map.classList.toggle("zoomed", zoom > 1);
    redraw();
  };

  region.append(
    ...Object.keys(REGIONS).map((name) => new Option(name)),
    Object.assign(new Option("Custom", ""), { hidden: true }),
  );
  region.onchange = () => {
    ({ centre, zoom } = REGIONS[region.value] ?? REGIONS.World);
    settle();
  };
  find("#zoom-in", HTMLButtonElement).onclick = () => move(ZOOM_STEP);
  find("#zoom-out", HTMLButtonElement).onclick = () => move(1 / ZOOM_STEP);
  map.ondblclick = ({ clientX, clientY }) => {
    const { x, y, width, height } = map.getBoundingClientRect();
    move(ZOOM_STEP, [x + width / 2 - clientX, y + height / 2 - clientY]);
  };
  map.onkeydown = (event) => {
    if (!(event.key in ARROWS) || zoom === 1) return;
    event.preventDefault();
    move(1, ARROWS[event.key]);
  };
  watchDragging((shift) => move(1, shift));
  new ResizeObserver(redraw).observe(map);
}

/** @param {(shift: Point) => void} onDrag */
function watchDragging(onDrag) {
  /** @type {Point | null} */
  let last = null;
  map.onpointerdown = ({ clientX, clientY }) => (last = zoom > 1 ? [clientX, clientY] : null);
  map.onpointermove = ({ clientX, clientY, buttons, pointerId }) => {
    if (buttons !== 1) last = null;
    if (!last) return;
    /** @type {Point} */
    const shift = [clientX - last[0], clientY - last[1]];
    if (!map.hasPointerCapture(pointerId) && Math.hypot(...shift) < DRAG_PIXELS) return;
    map.setPointerCapture(pointerId);
    last = [clientX, clientY];
    onDrag(shift);
  };
}

/** @type {(value: number, least: number, most: number) => number} */
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
