// One group on the board.

import { h } from '../lib/dom.js';
import { count, nameOf, shortID } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { badge } from '../lib/parts.js';
import { mayActOn } from '../lib/session.js';
import { callButtons } from './actions.js';
import { urgencyOf } from './emergencies.js';
import { listenButton } from './listening.js';

export const pickID = id => `pick-${id}`;

// A regrouped tile stays selectable: the server says why a regroup cannot be.
export const selectable = group => !group.unlisted && mayActOn(group);

/** Who is talking in a call, if there is one. */
export function activity(call) {
  if (call?.talker) return h('p.activity.talking', null, icon('talking'), h('strong', null, call.talker_name || shortID(call.talker)), h('span', null, ' is talking'));
  return h('p.activity', null, icon(call ? 'open' : 'quiet'), call ? 'In a call, nobody talking' : 'Quiet');
}

const talkgroup = ({ link, id, state }) =>
  state === 'down' ? badge('warning', `${link} ${id}: link down`) : h('span.chip', null, h('span.unseen', null, 'Talkgroup '), `${link} ${id}`);

export function tile(group, selected, toggle) {
  const name = nameOf(group);
  const urgency = urgencyOf(group);
  const id = pickID(group.id);
  const title = h('h3', { title: group.id }, name);
  const classes = [selected && 'selected', group.call?.talker && 'on-air', urgency && 'urgent'].filter(Boolean).join(' ');
  return h('li.tile', { key: group.id, class: classes, 'data-group': group.id, 'data-refocus': id },
    selectable(group)
      ? h('div.name', null,
        h('input.pick', { id, type: 'checkbox', checked: selected, 'aria-label': name, onchange: () => toggle(group.id) }), title, h('label.cover', { for: id, title: group.id }))
      : h('div.name.pick', { id, tabindex: -1 }, title),
    h('p.tags', null,
      urgency && badge('emergency', urgency),
      group.disabled && badge('info', 'Disabled'),
      group.talkgroups.map(talkgroup),
      group.talkgroups.length === 0 && h('span.detail', null, group.unlisted ? 'Not listed on this system' : 'No talkgroup')),
    // A regroup's card has the call and its controls.
    !group.regroup && !group.unlisted && activity(group.call),
    !group.unlisted && h('p.members', null,
      h('span', null, icon('radio'), count(group.radios, 'radio')),
      h('span', null, icon('phone'), count(group.phones, 'phone'))),
    !group.regroup && !group.unlisted && h('div.buttons', null, listenButton(group.id, name), mayActOn(group) && callButtons(group.call, name)));
}
