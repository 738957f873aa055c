// The running calls, and the past ones a page at a time.

import { get, list, path, request } from '../lib/api.js';
import { focusOn, h, redraw } from '../lib/dom.js';
import { nameOf, regroupName, when } from '../lib/format.js';
import { system } from '../lib/live.js';
import { alertOf, button, empty, heading, loaded, select, table } from '../lib/parts.js';
import { plainly } from '../lib/reasons.js';
import { asProblem, Resource } from '../lib/resource.js';
import { callBadges, caller, callTitle, lasted } from './call.js';

const PAGE = 50;
const STATES = [['', 'Any outcome'], ['refused', 'Refused'], ['skipped', 'Not carried'], ['ended', 'Ended']];
const CHANGES = new Set(['call-started', 'call-ended', 'call-refused', 'transmission-skipped']);

// These outlast a look at one call.
const filter = { state: '', group: '' };
const cursors = [];

const row = call => ({
  key: call.id,
  cells: [
    when(call.started),
    h('a', { id: `call-${call.id}`, href: path`#/history/${call.id}` }, callTitle(call)),
    caller(call),
    lasted(call),
    h('div.tags', null, callBadges(call), call.reason && plainly(call.reason)),
  ],
});

function groupChoices() {
  const { groups = [], regroups = [] } = system.value ?? {};
  return [['', 'Any group'], ...regroups.map(({ regroup }) => [regroup.id, regroupName(regroup)]), ...groups.map(group => [group.id, nameOf(group)])];
}

async function download() {
  const file = await (await request('GET', 'history.csv', { query: filter })).blob();
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement('a'), { href, download: 'history.csv' }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function historyScreen() {
  let exportProblem = null;
  const calls = new Resource(async () => {
    const [past, running] = await Promise.all([
      get('history', { ...filter, limit: PAGE, cursor: cursors.at(-1) }),
      filter.state || cursors.length ? [] : list('calls'),
    ]);
    running.sort((a, b) => new Date(b.started) - new Date(a.started));
    return { ...past, items: [...running.filter(call => !filter.group || call.group === filter.group), ...past.items] };
  });

  const choose = name => event => {
    filter[name] = event.target.value;
    cursors.length = 0;
    calls.refresh();
  };

  const turn = step => async () => {
    step();
    await calls.refresh();
    focusOn('title');
  };

  async function exportCalls() {
    exportProblem = await download().catch(asProblem);
    redraw();
  }

  const page = ({ items, next_cursor: next }) => [
    items.length ? table('Calls, newest first', ['Started', 'Call', 'Caller', 'Length', 'Outcome'], items.map(row)) : empty('There are no such calls.'),
    h('p.more', null,
      cursors.length > 0 && button('Newer', null, turn(() => cursors.pop())),
      next && button('Older', null, turn(() => cursors.at(-1) === next || cursors.push(next)))),
  ];

  return {
    title: 'Calls',
    refresh: () => calls.refresh(),
    onEvent: event => CHANGES.has(event.kind) && calls.refresh(),
    view: () => [
      heading('Calls',
        select({ id: 'group', 'aria-label': 'Group', onchange: choose('group') }, groupChoices(), filter.group),
        select({ id: 'state', 'aria-label': 'Outcome', onchange: choose('state') }, STATES, filter.state),
        button('Export CSV', null, exportCalls)),
      alertOf(exportProblem),
      loaded(calls, page),
    ],
  };
}
