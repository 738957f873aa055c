import { h } from './dom.js';

// Strokes on a grid of 20.
const PATHS = {
  check: 'M4 10.5l4 4 8-9',
  cross: 'M5 5l10 10M15 5L5 15',
  warning: 'M10 3l8 14H2zM10 8.5v3.5M10 14.5v.1',
  emergency: 'M7 2h6l5 5v6l-5 5H7l-5-5V7zM10 6v5M10 14v.1',
  info: 'M10 2a8 8 0 100 16 8 8 0 000-16zM10 9.5V14M10 6.4v.1',
  talking: 'M3 8.5v3M6.5 5.5v9M10 3v14M13.5 6.5v7M17 8.5v3',
  open: 'M3.5 10h.1M6.75 10h.1M10 10h.1M13.25 10h.1M16.5 10h.1',
  quiet: 'M4 10h12',
  phone: 'M7 2.5h6A1.5 1.5 0 0114.5 4v12a1.5 1.5 0 01-1.5 1.5H7A1.5 1.5 0 015.5 16V4A1.5 1.5 0 017 2.5zM9 14.5h2',
  radio: 'M6 7h8v10.5H6zM7.5 7V2M12.5 7V5.5M8.5 10.5h3M8.5 13.5h3',
  listen: 'M3 13v-3a7 7 0 0114 0v3M3 12h3v5H3zM14 12h3v5h-3z',
  regroup: 'M2 5.5c9 0 7 9 16 9M2 14.5c9 0 7-9 16-9',
};

/** A picture beside words, never in place of them. */
export const icon = name => h('svg.icon', { viewBox: '0 0 20 20', 'aria-hidden': true }, h('path', { d: PATHS[name] }));
