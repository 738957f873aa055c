// Emergencies are shown above every screen, whatever the filter.

import { h } from '../lib/dom.js';
import { groupName, shortID, when, words } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { system } from '../lib/live.js';
import { button } from '../lib/parts.js';
import { mayActOn } from '../lib/session.js';
import { clearEmergency } from './actions.js';

/** Names the trouble of a group or regroup, if it has any. Of a partner's group, only the call tells. */
export function urgencyOf({ emergency, call }) {
  const urgency = [emergency?.urgency, call?.urgency].find(u => u && u !== 'routine');
  return urgency ? words(urgency) : emergency && 'Emergency alert';
}

export function emergencies() {
  const { groups = [], regroups = [] } = system.value ?? {};
  return [
    ...regroups.map(({ regroup, ...state }) => ({ ...regroup, ...state })),
    ...groups.filter(group => group.emergency || !group.regroup),
  ].filter(urgencyOf);
}

function account({ by, by_name: name, since, alerts = [] }) {
  const place = at => at ? `, from ${at.latitude.toFixed(5)}, ${at.longitude.toFixed(5)}` : '';
  return [
    by && `Declared by ${name || shortID(by)} at ${when(since)}.`,
    ...alerts.map(alert => `Alert from ${alert.user_name || shortID(alert.user)} at ${when(alert.since)}${place(alert.location)}.`),
  ].filter(Boolean).join(' ');
}

export const emergencyBanners = () => emergencies().map(group => {
  const name = groupName(group.id);
  return h('div.notice.emergency', { key: group.id },
    icon('emergency'),
    h('div', null,
      h('strong', null, `${urgencyOf(group)} on ${name}`),
      h('p', null, group.emergency ? account(group.emergency) : 'Only the system that controls the group can clear it.')),
    group.emergency && mayActOn(group) && button('Clear emergency', name, () => clearEmergency(group.id, name)));
});
