// A screen has a title and a view, and may have a dock, refresh, onEvent and onKey.

import { boardScreen } from './board/board.js';
import { is } from './lib/session.js';
import { callScreen } from './screens/call.js';
import { healthScreen } from './screens/health.js';
import { historyScreen } from './screens/history.js';
import { importsScreen } from './screens/imports.js';
import { mappingsScreen } from './screens/mappings.js';

const SECTIONS = [
  { name: 'board', label: 'Board', open: boardScreen },
  { name: 'history', label: 'Calls', open: id => id ? callScreen(id) : historyScreen() },
  { name: 'links', label: 'Links', open: healthScreen },
  { name: 'mappings', label: 'Mappings', open: mappingsScreen },
  { name: 'imports', label: 'Imports', open: importsScreen, role: 'admin' },
];

export const sections = () => SECTIONS.filter(section => is(section.role ?? 'viewer'));

/** Opens the screen of an address such as #/history/ID, or else the board. */
export function openScreen(hash) {
  const [, name, id] = hash.split('/');
  const section = sections().find(s => s.name === name) ?? SECTIONS[0];
  return { section: section.name, ...section.open(id) };
}
