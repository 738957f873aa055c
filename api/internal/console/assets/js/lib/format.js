// Names, numbers and times as people read them.

import { system } from './live.js';
import { session } from './session.js';

/** Drops the scheme of an ID, and its domain if that is ours. */
export function shortID(id = '') {
  const bare = id.replace(/^sips?:/, '');
  const ours = `@${session.who?.domain}`;
  return bare.endsWith(ours) ? bare.slice(0, -ours.length) : bare;
}

export const nameOf = ({ id, name }) => name || shortID(id);

const MADE_UP_ID = /^sip:regroup-[a-z2-7]{8}@/;

/** A regroup that nobody has named goes by its groups. */
export function regroupName({ patch, id, groups, origin }) {
  // A link's key for a patch is console/PEER/NAME or supergroup/ID.
  if (patch && origin === 'console') return patch.replace(/^console\/\d+\//, '').replace(/^supergroup\//, 'Supergroup ');
  if (patch || !MADE_UP_ID.test(id) || groups.length === 0) return patch || shortID(id);
  const names = groups.slice(0, 3).map(group => nameOf(system.value.byID.get(group) ?? { id: group }));
  return [...names, ...groups.length > 3 ? [`${groups.length - 3} more`] : []].join(' + ');
}

/** The name of a group or regroup, as far as the board knows it. */
export function groupName(id) {
  const { byID, regroups = [], preconfigured_groups: preconfigured = [] } = system.value ?? {};
  const regroup = regroups.find(r => r.regroup.id === id)?.regroup;
  return regroup ? regroupName(regroup) : nameOf(byID?.get(id) ?? preconfigured.find(group => group.id === id) ?? { id });
}

/** Puts names in place of the IDs in what the server wrote. */
export const withNames = (text, name = groupName) => text.replaceAll(/sips?:[^\s,;]*[^\s,;:.)]/g, id => name(id));

export const number = n => n.toLocaleString('en');
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;
export const listOf = names => new Intl.ListFormat('en-GB').format(names);
export const capital = text => text.charAt(0).toUpperCase() + text.slice(1);

/** Turns a code, such as imminent-peril, into words. */
export const words = code => capital(code.replaceAll(/[-_]/g, ' '));

const clock = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });
const calendar = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'medium' });

/** The local time, with the date unless it is today's. */
export function when(time) {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? clock : calendar).format(date);
}

export function duration(ms) {
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes} min ${seconds % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
