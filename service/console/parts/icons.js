// Line icons on a 24-unit grid.

import { svg } from "./dom.js";

const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

const PATHS = {
  alert: "M12 4 2.5 20h19ZM12 10v4M12 17v.1",
  ban: `${circle(12, 12, 9)}M5.6 5.6l12.8 12.8`,
  box: "M12 3 4 7.5v9l8 4.5 8-4.5v-9ZM4 7.5l8 4.5 8-4.5M12 12v9",
  check: "m5 12.5 4.5 4.5L19 7",
  clock: `${circle(12, 12, 9)}M12 7v5l3 2`,
  code: "m8 7-5 5 5 5M16 7l5 5-5 5M13.5 5l-3 14",
  compare: "M4 8h15m-4-4 4 4-4 4M20 16H5m4-4-4 4 4 4",
  cross: "m6 6 12 12M18 6 6 18",
  globe: `${circle(12, 12, 9)}M3 12h18M12 3c-5 5-5 13 0 18 5-5 5-13 0-18`,
  graph: "M9 3h6v5H9ZM3 16h6v5H3ZM15 16h6v5h-6ZM12 8v4M6 16v-4h12v4",
  grid: "M4 4h6v6H4ZM14 4h6v6h-6ZM4 14h6v6H4ZM14 14h6v6h-6Z",
  group: `${circle(9, 8, 3.5)}M2.5 20a6.5 6 0 0 1 13 0M16 4.7a3.5 3.5 0 0 1 0 6.6M18 14.7a6 6 0 0 1 3.5 5.3`,
  home: "M4 10.5 12 4l8 6.5V20h-5.5v-6h-5v6H4Z",
  idle: "M7 3h10M7 21h10M8 3v4l8 10v4M16 3v4L8 17v4",
  key: `${circle(8, 16, 4)}M11 13l9-9M16 8l3 3`,
  leave: "M10 4H5v16h5M10 12h11m-4-4 4 4-4 4",
  left: "m14.5 6-6 6 6 6",
  lock: "M5 11h14v9H5ZM8 11V8a4 4 0 0 1 8 0v3",
  minus: "M6 12h12",
  pause: "M8.5 5v14M15.5 5v14",
  plus: "M12 6v12M6 12h12",
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  right: "m9.5 6 6 6-6 6",
  role: `${circle(12, 9, 5.5)}M8.5 13.5 7.5 21l4.5-2.5 4.5 2.5-1-7.5`,
  search: `${circle(11, 11, 7)}M16 16l5 5`,
  send: "M21 3 3 10l7.5 3.5L14 21ZM21 3 10.5 13.5",
  shield: "M12 3 4.5 6v6c0 4.5 3 7.5 7.5 9 4.5-1.5 7.5-4.5 7.5-9V6ZM9 12l2 2 4-4",
  sliders: `M4 7h9M19 7h1M4 17h1M11 17h9${circle(16, 7, 2.5)}${circle(8, 17, 2.5)}`,
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5Z",
  thing: "M6 6h12v12H6ZM10 10h4v4h-4ZM9 3v3M15 3v3M9 18v3M15 18v3M3 9h3M3 15h3M18 9h3M18 15h3",
  token: "M3 6h18v4a2 2 0 0 0 0 4v4H3v-4a2 2 0 0 0 0-4ZM14 9v1M14 14v1",
  undo: "M4 5v5h5M4.5 10A8 8 0 1 1 4.5 15",
  user: `${circle(12, 8, 4)}M4.5 20.5a7.5 6 0 0 1 15 0`,
};

/** Decoration only: the text beside it, or its button's label, carries the meaning. */
export function icon(name) {
  return svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
