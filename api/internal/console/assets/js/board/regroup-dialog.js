// Forms a regroup. A dry run says beforehand whether it can be, and why not.

import { send } from '../lib/api.js';
import { dialogFields, openDialog } from '../lib/dialog.js';
import { focusOn, h, redraw } from '../lib/dom.js';
import { count, groupName, listOf, nameOf } from '../lib/format.js';
import { system } from '../lib/live.js';
import { explanation, field, notice, select } from '../lib/parts.js';
import { Resource } from '../lib/resource.js';
import { covers, limited } from '../lib/session.js';
import { cardID } from './regroup-card.js';

function requestFor(groups, { patch, preconfigured_group, broadcast }) {
  const request = { patch: patch.trim(), preconfigured_group, broadcast: Boolean(broadcast) };
  if (!limited()) return { ...request, groups: groups.map(group => group.id) };
  // Such a token may only name talkgroups.
  return { ...request, talkgroups: groups.map(group => group.talkgroups.find(covers)).map(({ link, id }) => ({ link, id })) };
}

function preconfiguredField() {
  const choices = system.value.preconfigured_groups;
  const props = { name: 'preconfigured_group', required: true };
  const hint = 'The regroup takes its settings from this group.';
  return choices.length
    ? field('Preconfigured group', select(props, choices.map(group => [group.id, nameOf(group)])), hint)
    : field('Preconfigured group', h('input', { ...props, placeholder: 'sip:incident@example.org' }), `${hint} None is configured, so give an ID.`);
}

function verdict(trial) {
  if (trial.problem) return explanation(trial.problem);
  if (!trial.value) return notice('info', 'Checking…');
  const { groups } = trial.value;
  return notice('good', `Ready to join ${count(groups.length, 'group')}.`,
    h('p', null, listOf(groups.map(groupName))),
    system.value.partners.length > 0 && h('p.detail', null, 'A partner may still refuse.'));
}

export function openRegroupDialog(groups, onFormed) {
  let fields;
  const trial = new Resource(() => send('POST', 'regroups', { query: { dry_run: true }, json: requestFor(groups, fields) }));
  const check = entered => {
    fields = entered;
    trial.refresh();
    redraw();
  };
  openDialog({
    title: `Regroup ${groups.length > 3 ? count(groups.length, 'group') : listOf(groups.map(nameOf))}`,
    action: 'Regroup',
    onInput: check,
    body: refusal => [
      field('Name (optional)', h('input', { name: 'patch', maxlength: 255, autocomplete: 'off', autofocus: true }), 'A name that has a mapping takes its ID and adds its groups.'),
      preconfiguredField(),
      h('label.check', null, h('input', { type: 'checkbox', name: 'broadcast' }), 'Broadcast: only users who may regroup can talk'),
      h('div', { role: 'status' }, !refusal && verdict(trial)),
    ],
    async submit(entered) {
      const { id } = await send('POST', 'regroups', { json: requestFor(groups, entered) });
      await system.refresh();
      return () => {
        onFormed();
        focusOn(cardID(id));
      };
    },
  });
  check(dialogFields());
}
