// One call: how it ended, who talked, and its events.

import { get, list, path } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { duration, groupName, listOf, nameOf, shortID, when, words } from '../lib/format.js';
import { badge, empty, explanation, heading, loaded, table } from '../lib/parts.js';
import { failed, withFloorCause } from '../lib/reasons.js';
import { Resource } from '../lib/resource.js';
import { ladder, offset, PROTOCOLS } from './ladder.js';

export const caller = call => call.initiator_name || shortID(call.initiator) || call.link;

export function callTitle(call) {
  if (call.group) return call.group_name || groupName(call.group);
  return call.callee ? `Private, to ${call.callee_name || shortID(call.callee)}` : 'No group';
}

export const lasted = call => call.state === 'ended' ? duration(new Date(call.ended) - new Date(call.started)) : '–';

export const callBadges = call => [
  call.state === 'running' && badge('good', 'Running'),
  failed(call) && badge('warning', { refused: 'Refused', skipped: 'Not carried', ended: 'Cut short' }[call.state]),
  call.urgency !== 'routine' && badge('emergency', words(call.urgency)),
];

/** Returns a function that names the users and the group of a call by their IDs. */
function namer(call) {
  const known = [
    { id: call.initiator, name: call.initiator_name }, { id: call.callee, name: call.callee_name },
    { id: call.group, name: callTitle(call) }, ...call.talkers ?? [],
  ];
  return id => nameOf(known.find(party => party.id === id && party.name) ?? { id });
}

const facts = call => h('dl.facts.panel', null, [
  ['Started', when(call.started)],
  ['Length', lasted(call)],
  ['Caller', caller(call)],
  ['Talkers', call.talkers ? listOf(call.talkers.map(nameOf)) : 'Nobody'],
  ['Kind', call.kind && words(call.kind)],
  ['This server’s role', call.role && words(call.role)],
  ['ID in the log', h('code', null, call.id)],
].map(([name, value]) => value && h('div', null, h('dt', null, name), h('dd', null, value))));

function events(call) {
  const name = namer(call);
  const ends = step => {
    const party = step.party ? name(step.party) : 'Everybody';
    return step.inbound ? [party, 'Crosspatch'] : ['Crosspatch', party];
  };
  return [
    ladder(call, name),
    h('details', null, h('summary', null, 'The same events as a table'),
      table('Events', ['Time', 'From', 'To', 'Protocol', 'Event'], call.steps.map((step, key) =>
        ({ key, cells: [offset(call, step), ...ends(step), PROTOCOLS[step.protocol], withFloorCause(step.text)] })))),
  ];
}

const details = call => [
  call.reason && explanation(call, failed(call) ? 'warning' : 'good'),
  facts(call),
  h('section.stack', null, h('h2', null, 'Events'), call.steps ? events(call) : empty('No events were recorded.')),
];

export function callScreen(id) {
  let running = null;
  const call = new Resource(async () => {
    running ??= (await list('calls')).some(c => c.id === id);
    try {
      return await get(running ? path`calls/${id}` : path`history/${id}`);
    } catch (problem) {
      if (!running || problem.status !== 404) throw problem;
      running = false;
      return get(path`history/${id}`);
    }
  });
  return {
    title: 'Call',
    refresh: () => call.refresh(),
    onEvent(event) {
      if (event.call !== id) return;
      if (event.kind === 'call-ended') running = false;
      call.refresh();
    },
    view: () => [
      h('a.back', { href: '#/history' }, '← All calls'),
      heading(call.value ? [callTitle(call.value), callBadges(call.value)] : 'Call'),
      loaded(call, details),
    ],
  };
}
