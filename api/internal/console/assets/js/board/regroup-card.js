// A regroup on the board: its call, and the tiles that it joins.

import { h } from '../lib/dom.js';
import { count, listOf, nameOf, regroupName, shortID, when } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { badge, button, explanation } from '../lib/parts.js';
import { mayActOn } from '../lib/session.js';
import { callButtons, cancelRegroup } from './actions.js';
import { urgencyOf } from './emergencies.js';
import { listenButton } from './listening.js';
import { activity } from './tile.js';

export const cardID = id => `regroup-${id}`;

function origin({ origin: kind, origin_name: name, since }) {
  const who = { console: `the radio console on ${name}`, partner: `the partner ${name}`, client: shortID(name) }[kind] ?? name;
  return `by ${who} at ${when(since)}`;
}

// Its groups are not joined, so their tiles stay where they are.
const refusedCard = (regroup, members) =>
  h('article.regroup.refused', { key: `${regroup.id} ${regroup.origin_name} ${regroup.patch}` },
    h('header', null, h('div.about', null,
      h('h3', null, regroupName(regroup), badge('warning', 'Refused')),
      h('p.detail', null, `${listOf(members.map(nameOf))}, patched ${origin(regroup)}. It forms by itself when the obstacle clears.`))),
    explanation(regroup));

export function regroupCard(entry, members, tileOf) {
  const { regroup, call } = entry;
  if (regroup.state === 'refused') return refusedCard(regroup, members);
  const name = regroupName(regroup);
  const urgency = urgencyOf(entry);
  const size = regroup.users ? count(regroup.users.length, 'user') : count(members.length, 'group');
  return h('article.regroup', { id: cardID(regroup.id), tabindex: -1, 'aria-label': `Regroup ${name}`, class: urgency && 'urgent' },
    h('header', null,
      h('div.about', null,
        h('h3', { title: regroup.id }, icon('regroup'), name,
          regroup.state === 'forming' && badge('info', 'Forming'),
          regroup.broadcast && badge('info', 'Broadcast'),
          urgency && badge('emergency', urgency)),
        h('p.detail', null, `${size} joined ${origin(regroup)}`)),
      h('div.call', null, mayActOn(regroup) && callButtons(call, name).reverse(), activity(call)),
      h('div.buttons', null,
        listenButton(regroup.id, name),
        mayActOn(regroup) && button('Cancel regroup', name, () => cancelRegroup(regroup, name)))),
    regroup.users && h('p.tags', null, regroup.users.map(user => h('span.chip', null, shortID(user)))),
    members.length > 0 && h('ul.tiles', null, members.map(tileOf)));
}
