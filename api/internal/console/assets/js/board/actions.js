// What a dispatcher can do to a call, a regroup or an emergency.

import { path, send } from '../lib/api.js';
import { confirm } from '../lib/dialog.js';
import { h } from '../lib/dom.js';
import { shortID } from '../lib/format.js';
import { system } from '../lib/live.js';
import { button } from '../lib/parts.js';
import { is } from '../lib/session.js';

const removing = route => async ({ force }) => {
  await send('DELETE', route, { query: { force: Boolean(force) } });
  await system.refresh();
};

const freeFloor = (call, name) => confirm({
  title: `Free the floor of ${name}?`,
  text: `${call.talker_name || shortID(call.talker)}, or whoever is talking by then, is cut off so that others can talk. The call goes on.`,
  action: 'Free floor',
  submit: removing(path`calls/${call.id}/floor`),
});

const endCall = (call, name) => confirm({
  title: `End the call of ${name}?`,
  text: 'It ends for everybody in it. Anybody can start another.',
  action: 'End call',
  submit: removing(path`calls/${call.id}`),
});

// Each holds its place when it has nothing to act on, so that none moves under the pointer.
export const callButtons = (call, name) => [
  button('End call', name, () => endCall(call, name), { class: !call && 'absent', disabled: !call }),
  button('Free floor', name, () => freeFloor(call, name), { class: !call?.talker && 'absent', disabled: !call?.talker }),
];

export const cancelRegroup = (regroup, name) => confirm({
  title: `Cancel the regroup ${name}?`,
  text: 'Its members go back to their own groups, and its call ends.',
  body: refusal => refusal?.status === 409 && is('admin')
    && h('label.check', null, h('input', { type: 'checkbox', name: 'force' }), 'Force it, in spite of the refusal'),
  action: 'Cancel regroup',
  submit: removing(path`regroups/${regroup.id}`),
});

export const clearEmergency = (id, name) => confirm({
  title: `Clear the emergency on ${name}?`,
  text: 'The emergency and its alerts end for everybody. Be sure that whoever raised it is safe.',
  action: 'Clear emergency',
  submit: removing(path`emergencies/${id}`),
});
