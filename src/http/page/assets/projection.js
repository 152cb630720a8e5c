// Places latitude and longitude on the map, by the Natural Earth projection (Šavrič and others, 2011).

/** @typedef {[x: number, y: number]} Point */

/** Map units in a radian at the equator. The outline is drawn in whole units, so this sets its detail too. */
const SCALE = 730;

/** The inhabited world, in map units. */
export const WORLD = { x: -1780, y: -1030, width: 3740, height: 1790 };

/**
 * @param {[latitude: number, longitude: number]} location
 * @returns {Point}
 */
export function project([latitude, longitude]) {
  const [phi, lambda] = [(latitude * Math.PI) / 180, (longitude * Math.PI) / 180];
  const x = lambda * (0.8707 - 0.131979 * phi ** 2 - 0.013791 * phi ** 4 + 0.003971 * phi ** 10 - 0.001529 * phi ** 12);
  const y = phi * (1.007226 + 0.015085 * phi ** 2 - 0.044475 * phi ** 6 + 0.028874 * phi ** 8 - 0.005916 * phi ** 10);
  return [x * SCALE, -y * SCALE];
}
