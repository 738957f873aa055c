// The patch board: which tiles are shown, and which are selected.

import { focusOn, h, redraw } from '../lib/dom.js';
import { count, groupName, listOf, nameOf, number, regroupName } from '../lib/format.js';
import { system } from '../lib/live.js';
import { button, empty, heading, select } from '../lib/parts.js';
import { is } from '../lib/session.js';
import { moveFocus } from './arrows.js';
import { openRegroupDialog } from './regroup-dialog.js';
import { regroupCard } from './regroup-card.js';
import { pickID, selectable, tile } from './tile.js';

// More tiles than this are not read, only scrolled past. The filter searches them all.
const PAGE = 120;

const SCOPES = {
  all: { label: 'All groups', keeps: () => true },
  active: { label: 'In a call', keeps: group => group.call || group.emergency },
  trouble: { label: 'In trouble', keeps: group => group.emergency || group.talkgroups.some(t => t.state === 'down') },
};

// These outlast a visit to another screen.
const selection = new Set();
const filter = { text: '', scope: 'all', limit: PAGE };

function setFilter(change) {
  Object.assign(filter, { limit: PAGE }, change);
  redraw();
}

function matches(text) {
  const haystack = text.toLowerCase();
  return filter.text.toLowerCase().split(/\s+/).every(word => haystack.includes(word));
}

const wanted = (group, context = '') => SCOPES[filter.scope].keeps(group)
  && matches(`${context} ${nameOf(group)} ${group.id.split('@')[0].slice(4)} ${group.talkgroups.map(t => `${t.link} ${t.id}`).join(' ')}`);

function toggle(id) {
  if (!selection.delete(id)) selection.add(id);
  redraw();
}

function clearSelection() {
  selection.clear();
  redraw();
}

function regroup() {
  if (selection.size > 1) openRegroupDialog([...selection].map(id => system.value.byID.get(id)), clearSelection);
}

function onKey(event) {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (key === '/' && !target.matches('[type=search], select')) document.getElementById('filter').select();
  else if (key === 'Enter' && target.matches('.pick')) regroup();
  else if (key === 'Escape' && !target.matches('[type=search]')) clearSelection();
  else if ((key === 'Enter' || key === 'ArrowDown') && target.id === 'filter') document.querySelector('.pick')?.focus();
  else if (key.startsWith('Arrow') && target.matches('.pick')) moveFocus(target, key);
  else return;
  event.preventDefault();
}

const tileOf = group => tile(group, selection.has(group.id), toggle);

function regroups(board) {
  const membersOf = ({ groups }) => groups.map(id => board.byID.get(id) ?? { id, talkgroups: [], unlisted: true });
  const shown = board.regroups.filter(entry => {
    const name = regroupName(entry.regroup);
    return wanted({ ...entry, id: entry.regroup.id, name, talkgroups: [] }) || membersOf(entry.regroup).some(group => wanted(group, name));
  });
  return shown.length > 0 && h('section', { 'aria-labelledby': 'regroups' },
    h('h2', { id: 'regroups' }, 'Regroups'),
    shown.map(entry => regroupCard(entry, membersOf(entry.regroup), tileOf)));
}

function groups(board) {
  const found = board.groups.filter(group => !group.regroup && wanted(group));
  const shown = found.slice(0, filter.limit);
  const showMore = () => {
    setFilter({ limit: filter.limit + PAGE });
    focusOn(pickID(found[shown.length].id));
  };
  return h('section', { 'aria-labelledby': 'groups' },
    h('div.heading', null,
      h('h2', null, h('span', { id: 'groups' }, 'Groups'), ' ',
        h('small', { id: 'found', role: 'status' }, shown.length < found.length ? `${shown.length} of ${number(found.length)}` : number(found.length))),
      is('console') && h('small', null, 'Select two or more to regroup them.')),
    h('ul.tiles', null, shown.map(tileOf)),
    found.length === 0 && empty(emptyText(board)),
    shown.length < found.length && h('p.more', null, button('Show more groups', null, showMore)));
}

function emptyText(board) {
  if (board.groups.length === 0) return 'There are no groups yet. Add them to the configuration, or import a list of talkgroups.';
  return filter.text || filter.scope !== 'all' ? 'No group outside a regroup matches the filter.' : 'Every group is in a regroup.';
}

function view() {
  const board = system.value;
  for (const id of selection) {
    if (!board.byID.has(id) || !selectable(board.byID.get(id))) selection.delete(id);
  }
  return [
    heading('Patch board',
      h('input', {
        id: 'filter', type: 'search', value: filter.text, placeholder: 'Filter groups', 'aria-label': 'Filter by name or talkgroup',
        'aria-keyshortcuts': '/', autocomplete: 'off', oninput: event => setFilter({ text: event.target.value }),
      }),
      select({ id: 'scope', 'aria-label': 'Show', onchange: event => setFilter({ scope: event.target.value }) },
        Object.entries(SCOPES).map(([name, { label }]) => [name, label]), filter.scope)),
    board ? [regroups(board), groups(board)] : empty('Loading…'),
  ];
}

const dock = () => selection.size > 0 && h('section.bar', { id: 'selection', 'aria-label': 'Selection' },
  h('p', { role: 'status' }, h('strong', null, `${count(selection.size, 'group')} selected`), h('span.detail', null, listOf([...selection].map(groupName)))),
  button('Clear', 'selection', clearSelection),
  button('Regroup…', null, regroup, { class: 'primary', 'aria-disabled': selection.size < 2 }));

export const boardScreen = () => ({ title: 'Patch board', view, dock, onKey });
