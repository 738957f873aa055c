// Which regroup a radio console's patch or supergroup stands for.

import { list, path, send } from '../lib/api.js';
import { confirm, openDialog } from '../lib/dialog.js';
import { h } from '../lib/dom.js';
import { groupName, listOf, nameOf, shortID } from '../lib/format.js';
import { system } from '../lib/live.js';
import { button, empty, field, heading, loaded, select, table } from '../lib/parts.js';
import { Resource } from '../lib/resource.js';
import { is, session } from '../lib/session.js';

const keyOf = mapping => mapping.name || mapping.patch || String(mapping.supergroup);

/** Completes an ID that was typed without its scheme or domain. */
function fullID(text) {
  const id = text.trim().replace(/^sip:/, '');
  return id && `sip:${id}${id.includes('@') ? '' : `@${session.who.domain}`}`;
}

// The present value is offered even when it is not among the usual ones, so that saving does not lose it.
const choices = (none, options, chosen) =>
  [['', none], ...options, ...chosen && !options.some(([value]) => value === chosen) ? [[chosen, chosen]] : []];

function form(mapping) {
  const { links = [], preconfigured_groups: preconfigured = [] } = system.value ?? {};
  return [
    field('Link', select({ name: 'link' }, choices('Any link', links.map(link => [link.name, link.name]), mapping.link), mapping.link)),
    h('div.pair', null,
      field('Patch name', h('input', { name: 'patch', value: mapping.patch, autofocus: true }), 'As the radio console has it.'),
      field('Supergroup', h('input', { name: 'supergroup', type: 'number', min: 1, value: mapping.supergroup }), 'Its talkgroup number.')),
    field('Regroup ID', h('input', { name: 'regroup', value: shortID(mapping.regroup) }), 'Such as wildfire, or a whole SIP ID.'),
    field('Preconfigured group', select({ name: 'preconfigured_group' },
      choices('The link’s', preconfigured.map(group => [group.id, nameOf(group)]), mapping.preconfigured_group), mapping.preconfigured_group)),
    field('Groups to add', h('input', { name: 'groups', value: mapping.groups?.map(id => shortID(id)).join(', ') }), 'IDs with commas between. They join whenever this patch is made.'),
  ];
}

function mappingOf(fields, name) {
  const mapping = {
    ...fields, name, patch: fields.patch.trim(), supergroup: Number(fields.supergroup), regroup: fullID(fields.regroup),
    groups: fields.groups.split(',').map(fullID).filter(Boolean),
  };
  return Object.fromEntries(Object.entries(mapping).filter(([, value]) => value));
}

export function mappingsScreen() {
  const mappings = new Resource(() => list('regroup-mappings'));

  // The entity tag keeps one person's edit from overwriting another's.
  const change = (method, old, json) =>
    send(method, old ? path`regroup-mappings/${keyOf(old)}` : 'regroup-mappings', { json, headers: old && { 'If-Match': old.etag } })
      .then(() => {}).finally(() => mappings.refresh());

  const edit = old => openDialog({
    title: old ? `Edit the mapping ${keyOf(old)}` : 'Add a mapping',
    action: 'Save',
    body: () => form(old ?? {}),
    submit: fields => change(old ? 'PUT' : 'POST', old, mappingOf(fields, old && keyOf(old))),
  });

  const remove = old => confirm({
    title: `Delete the mapping ${keyOf(old)}?`,
    text: 'Its patch will get a made-up regroup ID and the link’s preconfigured group.',
    action: 'Delete',
    submit: () => change('DELETE', old),
  });

  const controls = mapping => mapping.read_only
    ? h('span.detail', null, 'In the configuration file')
    : h('div.buttons', null, button('Edit', keyOf(mapping), () => edit(mapping)), button('Delete', keyOf(mapping), () => remove(mapping)));

  const row = mapping => ({
    key: keyOf(mapping),
    cells: [
      h('strong', null, [mapping.patch, mapping.supergroup && `Supergroup ${mapping.supergroup}`].filter(Boolean).join(' · ')),
      mapping.link ?? 'Any',
      mapping.regroup ? shortID(mapping.regroup) : 'Made up',
      mapping.preconfigured_group ? groupName(mapping.preconfigured_group) : 'The link’s',
      mapping.groups ? listOf(mapping.groups.map(groupName)) : 'None',
      ...is('admin') ? [controls(mapping)] : [],
    ],
  });

  const columns = ['Patch', 'Link', 'Regroup ID', 'Preconfigured group', 'Groups added', ...is('admin') ? ['Change'] : []];
  return {
    title: 'Regroup mappings',
    refresh: () => mappings.refresh(),
    onEvent: event => event.kind === 'directory-changed' && mappings.refresh(),
    view: () => [
      heading('Regroup mappings', is('admin') && button('Add a mapping', null, () => edit(null), { class: 'primary' })),
      h('p.lead', null, 'A mapping says which regroup a radio console’s patch or supergroup stands for, in both directions.'),
      loaded(mappings, all => all.length ? table('Regroup mappings', columns, all.map(row)) : empty('There are no mappings. Patches work without them.')),
    ],
  };
}
