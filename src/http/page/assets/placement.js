// Keeps the map's discs and labels off each other.

/**
 * @typedef {{ x: number, y: number, radius: number }} Disc
 * @typedef {{ x: number, y: number, width: number, height: number }} Box
 */

const ROUNDS = 40;
const LABEL_HEIGHT = 14;
const LETTER_WIDTH = 6.6;

/**
 * Pushes discs apart until there is a gap between any two. The same discs always end up in the same places.
 * @param {Disc[]} discs
 * @param {number} gap
 */
export function separate(discs, gap) {
  for (let round = 0; round < ROUNDS; round++) {
    discs.forEach((one, index) => {
      for (const other of discs.slice(index + 1)) {
        const [dx, dy] = [other.x - one.x, other.y - one.y];
        const overlap = one.radius + other.radius + gap - Math.hypot(dx, dy);
        if (overlap <= 0) continue;
        // Discs at one place have no direction between them, so their order gives one.
        const angle = dx || dy ? Math.atan2(dy, dx) : index * 2.4;
        const [x, y] = [(Math.cos(angle) * overlap) / 2, (Math.sin(angle) * overlap) / 2];
        Object.assign(one, { x: one.x - x, y: one.y - y });
        Object.assign(other, { x: other.x + x, y: other.y + y });
      }
    });
  }
}

/**
 * Finds each label a free side of its disc, in the order given. Those that find none are left out.
 * @param {{ disc: Disc, text: string }[]} labels
 * @param {Disc[]} obstacles
 * @param {{ width: number, height: number }} frame
 */
export function placeLabels(labels, obstacles, frame) {
  /** @type {Box[]} */
  const taken = obstacles.map(({ x, y, radius }) => ({ x, y, width: radius * 2, height: radius * 2 }));
  return labels.flatMap(({ disc, text }) => {
    const [width, height] = [text.length * LETTER_WIDTH, LABEL_HEIGHT];
    const [across, down] = [disc.radius + 5 + width / 2, disc.radius + 3 + height / 2];
    const sides = [
      [0, down],
      [across, 0],
      [-across, 0],
      [0, -down],
    ];
    // In a group, the room below is for the arcs between its discs.
    if (obstacles.some(({ x, y }) => y > disc.y + disc.radius && Math.hypot(x - disc.x, y - disc.y) < disc.radius * 5))
      sides.reverse();
    const box = sides
      .map(([dx, dy]) => ({ x: disc.x + dx, y: disc.y + dy, width, height }))
      .find((box) => isInside(box, frame) && !taken.some((other) => overlap(box, other)));
    if (!box) return [];
    taken.push(box);
    return [{ text, x: box.x, y: box.y }];
  });
}

/** @type {(box: Box, frame: { width: number, height: number }) => boolean} */
const isInside = ({ x, y, width, height }, frame) =>
  x > width / 2 && y > height / 2 && x < frame.width - width / 2 && y < frame.height - height / 2;

/** @type {(one: Box, other: Box) => boolean} A box's x and y are those of its middle. */
const overlap = (one, other) =>
  Math.abs(one.x - other.x) * 2 < one.width + other.width && Math.abs(one.y - other.y) * 2 < one.height + other.height;
